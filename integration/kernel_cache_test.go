package integration

import "testing"

// The kernel keeps names, attributes and listings for longer once they are 2 seconds old.
const ageEntries = `sleep 2.1; ls -lR mnt >/dev/null; ls -lR mnt >/dev/null`

func TestCachedListingsAndAttributesStayTrue(t *testing.T) {
	t.Parallel()
	b := mounted(t)
	b.sh(`mkdir mnt/{added,changed}; cd mnt/changed; for name in a b c d; do echo "$name" >$name; done
		ln a ../added/link`)
	b.remount()
	b.sh(ageEntries)
	b.sh(`cp backing/changed/b backing/added/copy
		same "$(ls mnt/added | xargs)" 'copy link'; same "$(<mnt/added/copy)" b`)
	b.sh(ageEntries)
	b.sh(`cd mnt/changed; echo more >>a; chmod 600 a; mv b e; rm c; truncate -s 1 d
		same "$(ls | xargs)" 'a d e'
		same "$(stat -c '%s %a %h' ../added/link)" '7 600 2'
		same "$(stat -c %s d)" 1
		rm a; same "$(stat -c %h ../added/link)" 1`)
}

func TestSmallFilesAreReadAsLastWritten(t *testing.T) {
	t.Parallel()
	b := mounted(t)
	const sizes = `for size in 1 4095 4096 4097 131071 131072 131073; do `
	b.sh(`mkdir want;` + sizes + `text $size | tee want/$size >mnt/$size; done`)
	b.remount()
	b.verify(sizes + `exec 3<mnt/$size; cmp want/$size mnt/$size
			for f in want/$size mnt/$size; do truncate -s +5000 $f; echo tail >>$f; done
			cmp want/$size - <&3; exec 3<&-
			truncate -s $size want/$size mnt/$size; cmp want/$size mnt/$size
		done`)
}

func TestAnACLShowsOnAFileThatHadNone(t *testing.T) {
	t.Parallel()
	b := mounted(t)
	b.sh(`echo old >mnt/old`)
	b.remount()
	b.sh(`echo new >mnt/new
		for f in mnt/old mnt/new; do
			ls -l $f >/dev/null; setfacl -m u:1234:r $f
			same "$(getfacl -n $f | grep -c '^user:1234:r--')" 1
		done`)
}

func TestDuShowsALiveRecompressAtOnce(t *testing.T) {
	t.Parallel()
	b := mounted(t, "--codec none")
	b.sh(`text 1000000 >mnt/f`)
	b.remount()
	b.sh(ageEntries)
	b.sh(`blocks() { stat -c %b "$1/f"; }
		before=$(blocks mnt); lz78fs recompress --codec lz78 mnt
		same "$(blocks mnt)" "$(blocks backing)"; (($(blocks mnt) < before / 2))`)
}

func TestAWrittenFilesChangeTimeIsNotBeforeItsModificationTime(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t, "")
	b.sh(`for n in {1..100}; do echo $n >mnt/$n; done`)
	b.verify(`stat -c '%.9Y %.9Z' mnt/* | tr -d . | while read -r modified changed; do ((modified <= changed)); done`)
}
