package integration

import (
	"os"
	"testing"
)

// permissionScript prints the outcome of each case, in the current directory.
const permissionScript = `
as() { setpriv --reuid ${1%:*} --regid ${1%:*} --groups ${1#*:} bash -c "umask 022; $2" 2>&1 || true; }
show() { stat -c '%n %a %u:%g %s' "$@"; }
alice=4001:4500 bob=4002:4500 carol=4003:4003
mkdir open sticky team private; chmod 777 open; chmod 1777 sticky; chgrp 4500 team; chmod 2770 team; chmod 700 private

as $alice 'echo a >open/f; mkdir open/d; ln -s f open/l; mkfifo open/p; chmod 640 open/f'; show open/*
as $bob 'cat open/f; echo b >>open/f; chmod 666 open/f; chown 4002 open/f; touch open/f; ls private; touch open/d/x'
as $alice 'echo a >sticky/f'; as $bob 'rm -f sticky/f; mv sticky/f sticky/g'; as $alice 'rm sticky/f'; ls sticky
as $alice 'echo a >team/f; mkdir team/d'; as $carol 'touch team/x'; show team/*
as $alice 'setfacl -m u:4003:rw open/f'; as $carol 'echo c >>open/f; cat open/f'; as $bob 'cat open/f'
as $alice 'setfacl -d -m u:4003:rwx open/d; touch open/d/g'; getfacl -n open/d/g
setfattr -n trusted.secret -v 1 open/f; as $alice 'getfattr -m - open/f'

changes=('echo x >>f' 'truncate -s 1 f' ': >f' 'fallocate -l 9 f' 'dd if=/dev/zero of=f bs=4k count=1 oflag=direct conv=notrunc status=none'
	'cp --reflink=auto --sparse=never ../../f f' 'chgrp 4500 f' 'chown : f' 'setfacl -m u:4002:r f')
for user in $alice $carol 0:0; do
	for mode in 4777 2777 2767 6777; do
		dirs=$(printf "open/$user.$mode/%s " ${!changes[@]}) script=
		install -d -m 777 $dirs
		for i in ${!changes[@]}; do
			echo data >open/$user.$mode/$i/f
			# The test fills the kernel's cache of the mode, which the change must then refresh.
			script+="cd $PWD/open/$user.$mode/$i; [[ -e f ]]; ${changes[i]}; stat -c '$mode, ${changes[i]}, by $user: %a %u:%g %s' f; "
		done
		chown 4001:4500 open/$user.$mode/*/f; chmod $mode open/$user.$mode/*/f
		as $user "$script"
	done
done

cp /bin/true open/capable; chmod 777 open/capable; setcap cap_net_raw=ep open/capable; getcap open/capable
as $alice 'echo x >>open/capable'; getcap open/capable
`

func TestOtherUsersAreTreatedAsOnTheBackingFilesystem(t *testing.T) {
	t.Parallel()
	needRoot(t)
	needPrograms(t, "setfacl", "setfattr")
	b := mountedPlainly(t, "--allow-other")
	b.sh(`mkdir reference; cases() {` + permissionScript + `}
		(cd reference; cases) >want; (cd mnt; cases) >got
		has 'Permission denied' "$(<want)"; same "$(grep -c ', by ' want)" 108; diff want got
		fails 1 'not permitted' setpriv --reuid 4002 --regid 4002 --clear-groups setfattr -n system.nfs4_acl -v 1 mnt/open/f`)
}

func TestWithoutAllowOtherOthersStayOut(t *testing.T) {
	t.Parallel()
	needRoot(t)
	mountedPlainly(t).sh(`fails 2 'Permission denied' setpriv --reuid 4001 --regid 4001 --clear-groups ls mnt`)
}

func TestADaemonWithoutPrivilegesHandlesEveryMode(t *testing.T) {
	t.Parallel()
	needPrograms(t, "git")
	b := newBox(t)
	if os.Geteuid() == 0 {
		b.launcher = "setpriv --bounding-set -dac_override,-dac_read_search,-fowner,-fsetid"
	}
	b.mount()
	b.sh(`cd mnt; git init -q .
		(umask 222; echo x >read-only); git add read-only
		(umask 777; text 300000 >closed)
		echo a >write-only; chmod 200 write-only; echo b >>write-only
		install -m 4755 /bin/true ../set-uid; cp -p ../set-uid .`)
	b.remount()
	b.sh(`cd mnt; echo c >>write-only; truncate -s 5 write-only
		same "$(stat -c '%a %s' read-only closed write-only | xargs)" '444 2 0 300000 200 5'
		same "$(stat -c %a set-uid ../backing/closed | xargs)" '4755 0'
		chmod 600 closed write-only; text 300000 | cmp - closed; same "$(<write-only)" $'a\nb\nc'`)
}

func TestASwappedSymlinkLeadsNowhere(t *testing.T) {
	t.Parallel()
	mounted(t).sh(`mkdir -p mnt/d/sub; echo inside >mnt/d/sub/f; echo file >mnt/f
		cd mnt/d/sub; exec 3<../../f
		# The very same inodes, moved out and linked back.
		mv $BOX/backing/d $BOX/outside; ln -s $BOX/outside $BOX/backing/d
		before=$(manifest $BOX/outside)
		for attempt in 'cat f' 'touch new' 'mkdir new' 'rm f' 'mv f g' 'chmod 0 f' 'truncate -s 0 f' 'ln f g' 'ls'; do
			if $attempt 2>/dev/null; then echo "$attempt reached outside"; exit 1; fi
		done
		same "$(manifest $BOX/outside)" "$before"`)
}

func TestBytesOfOneFileNeverShowInAnother(t *testing.T) {
	t.Parallel()
	b := mounted(t, "--cache-size 4M")
	b.sh(`for size in 100 5000 70000 131072 9000000; do
			head -c $size /dev/zero | tr '\0' S >mnt/secret; cat mnt/secret >/dev/null; rm mnt/secret
			printf x | dd of=mnt/$size bs=1 seek=$((size - 1)) status=none
			truncate -s $((size + 70000)) mnt/$size
		done`)
	b.verify(`same "$(for f in mnt/*; do dd if=$f iflag=direct bs=1M status=none; done | tr -d '\0')" xxxxx`)
}
