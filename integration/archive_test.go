package integration

import (
	"bytes"
	"io"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// archiveWords adds to the scripts' vocabulary.
const archiveWords = `
# loose prints the users' names that the backing directory has.
loose() { (cd "${1:-backing}"; find . -mindepth 1 -name '.lz78fs*' -prune -o -printf '%P\n' | sort); }
space() { du -sk "${1:-backing}" | cut -f1; }
`

// withArchivedTree has ./tree in the mount too, wholly archived.
func withArchivedTree(b *box) *box {
	b.t.Helper()
	withTree(b).sh(archiveWords + `cp -a tree mnt/; lz78fs archive mnt; same "$(loose)" ''`)
	return b
}

func TestAnArchivedTreeIsTheTreeThatItWas(t *testing.T) {
	t.Parallel()
	b := withTree(mounted(t))
	b.sh(archiveWords + `cp -a tree mnt/; shape() { find mnt -printf '%p %n %A@ %T@\n' | sort; }
		shape >before; lz78fs archive mnt; shape | diff -a before -; same "$(loose)" ''
		same "$(ls -A mnt)" tree; fails 2 'No such file' ls mnt/.lz78fs`)
	b.verify(`alike tree mnt/tree; same "$(stat -c %h mnt/tree mnt/tree/deep)" "$(stat -c %h tree tree/deep)"
		[[ mnt/tree/log -ef mnt/tree/locked/log ]]`)
	sparse := b.open("mnt/tree/sparse", os.O_RDONLY)
	for _, c := range []struct {
		from, want int64
		whence     int
	}{{0, 1 << 20, unix.SEEK_DATA}, {1 << 20, 1<<20 + 128<<10, unix.SEEK_HOLE}} {
		if got, err := sparse.Seek(c.from, c.whence); got != c.want {
			t.Errorf("seeking %d from %d gave %d, %v", c.whence, c.from, got, err)
		}
	}
	must(t, sparse.Close())
	b.sh(`lz78fs archive --undo mnt; same "$(find backing -name '.lz78fs*')" ''`)
	b.verify(`alike tree mnt/tree`)
}

// changesOfATree has each kind of rename, between archived, loose and missing names. A line that fails must fail alike.
const changesOfATree = `
mkdir -p new/sub new/void; echo one >new/1; echo two >new/2; echo three >new/3
mv fmt/doc.go fmt/moved.go
mv fmt/moved.go fmt/errors.go
mv fmt/errors.go new/1
mv new/2 fmt/format.go
mv -n fmt/scan.go new/3
mv deep/er new/sub/
mv -T new/sub empty
mv -T deep new/void
mv -T fmt new
rmdir fmt
rm dangling fifo
echo more >>empty/er/log
ln new/1 second; echo again >>second
ln sparse new/sparse; rm sparse
truncate -s 1000 new/void/noise; truncate -s 5000 new/void/noise
chmod 600 log; chmod 640 zero; setfacl -m u:4001:r zero
echo replaced >fmt/scan.go
setfattr -n user.added -v 2 new/void/noise; setfattr -x user.dir new/void
touch new/void/inherits
chmod u+w locked; rm locked/f; mkdir locked/f; rmdir locked/f; ln -s log locked/f
rm -r empty; mkdir empty
mkdir $(printf %0256d 0)
`

func TestArchivedFilesChangeAsOnTheBackingFilesystem(t *testing.T) {
	t.Parallel()
	b := withArchivedTree(mounted(t))
	must(t, os.WriteFile(b.path("changes"), []byte(changesOfATree+"find . -depth -exec touch -h -d 2021-01-01 {} +"), 0o644))
	b.sh(`(cd tree; bash ../changes) &>want; (cd mnt/tree; bash ../../changes) &>got; diff want got; same "$(wc -l <want)" 3`)
	b.verify(`alike tree mnt/tree`)
	b.sh(archiveWords + `lz78fs archive mnt; same "$(loose)" ''; same "$(ls backing/.lz78fs/copies)" ''`)
	b.verify(`alike tree mnt/tree`)
	for _, dir := range []string{"tree/", "mnt/tree/"} {
		must(t, os.WriteFile(b.path(dir+"loose"), []byte("loose"), 0o644))
		for _, pair := range [][2]string{{"zero", "new"}, {"loose", "fmt/format.go"}, {"locked", "loose"}} {
			must(t, unix.Renameat2(unix.AT_FDCWD, b.path(dir+pair[0]), unix.AT_FDCWD, b.path(dir+pair[1]), unix.RENAME_EXCHANGE))
		}
	}
	b.sh(`find tree mnt/tree -depth -exec touch -h -d 2022-01-01 {} +`)
	b.verify(`alike tree mnt/tree`)
}

func TestOneOfSeveralNamesIsExchangedWithALooseFile(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t)
	b.sh(`mkdir mnt/{d,e}; echo linked >mnt/d/1; ln mnt/d/1 mnt/e/2; lz78fs archive mnt; echo x >mnt/x; echo y >mnt/y`)
	for _, pair := range [][2]string{{"mnt/d/1", "mnt/x"}, {"mnt/y", "mnt/e/2"}} {
		must(t, unix.Renameat2(unix.AT_FDCWD, b.path(pair[0]), unix.AT_FDCWD, b.path(pair[1]), unix.RENAME_EXCHANGE))
	}
	b.sh(`echo again >>mnt/x`)
	b.verify(`same "$(cat mnt/{d/1,e/2,y} | xargs)" 'x y linked again'; same "$(stat -c %h mnt/x)" 2`)
}

func TestNamesAndAttributesChangeWithoutACopy(t *testing.T) {
	t.Parallel()
	b := withArchivedTree(mounted(t))
	b.sh(archiveWords + `for top in tree mnt/tree; do (cd $top
			mv fmt deep/; mv deep/noise .; rm deep/er/log; ln noise deep/again; chmod 604 log noise; : >deep/fmt/doc.go
			touch noise; [[ noise -nt zero && deep -nt zero ]]; find . -depth -exec touch -h -d 2021-01-01 {} +)
		done
		same "$(loose)" ''; same "$(ls backing/.lz78fs/copies)" ''`)
	b.signal(b.daemon(), unix.SIGKILL)
	b.remount()
	b.sh(`alike tree mnt/tree`)
}

func TestWhatIsOpenOutlastsArchivingAndCopyingOut(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t)
	b.sh(`mkdir -p mnt/d/e; text 300000 | tee mnt/d/e/f >mnt/d/written; echo gone >mnt/d/deleted`)
	want := b.read("mnt/d/e/f")
	reader, dir := b.open("mnt/d/e/f", os.O_RDONLY), b.open("mnt/d/e", unix.O_PATH)
	deleted, writer := b.open("mnt/d/deleted", os.O_RDONLY), b.open("mnt/d/written", os.O_WRONLY)
	before, err := reader.Stat()
	must(t, err)
	check := func(f *os.File, want []byte) {
		t.Helper()
		must(t, unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED))
		if got, err := io.ReadAll(io.NewSectionReader(f, 0, 1<<20)); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("%s has %d other bytes: %v", f.Name(), len(got), err)
		}
	}
	b.sh(archiveWords + `lz78fs archive mnt; same "$(loose)" $'d\nd/written'
		# The backing filesystem may give the numbers of what was archived to new files.
		touch mnt/{1..20}; same "$(find mnt -printf '%i\n' | sort | uniq -d)" ''
		rm mnt/d/deleted; lz78fs archive mnt`)
	check(reader, want)
	check(deleted, []byte("gone\n"))
	writeAt(t, writer, "still", 0)

	b.sh(`echo -n edit | dd of=mnt/d/e/f conv=notrunc status=none`)
	copy(want, "edit")
	check(reader, want)
	if after, err := os.Stat(b.path("mnt/d/e/f")); err != nil || !os.SameFile(before, after) {
		t.Errorf("its inode number has changed: %v", err)
	}
	must(t, unix.Mkdirat(int(dir.Fd()), "made", 0o755))
	for _, f := range []*os.File{reader, dir, deleted, writer} {
		must(t, f.Close())
	}
	b.verify(`same "$(head -c5 mnt/d/written) $(head -c4 mnt/d/e/f) $(ls mnt/d/e | xargs)" 'still edit f made'`)
}

func TestADeletedDirectoryOutlastsItsArchive(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t)
	b.sh(`mkdir mnt/d; echo f >mnt/f; lz78fs archive mnt`)
	dir := b.open("mnt/d", os.O_RDONLY)
	b.sh(`rmdir mnt/d; lz78fs archive --undo mnt; same "$(ls -A backing)" f`)
	must(t, dir.Chmod(0o700))
	must(t, dir.Sync())
}

func TestAMappingOutlastsArchivingAndCopyingOut(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t)
	b.sh(`text 200000 | tee mnt/read >mnt/written`)
	want := b.read("mnt/read")
	mapped := func(name string, flags, protection int) []byte {
		f := b.open(name, flags)
		pages, err := unix.Mmap(int(f.Fd()), 0, len(want), protection, unix.MAP_SHARED)
		must(t, err)
		must(t, f.Close())
		return pages
	}
	read := mapped("mnt/read", os.O_RDONLY, unix.PROT_READ)
	b.sh(archiveWords + `lz78fs archive mnt; same "$(loose)" ''`)
	written := mapped("mnt/written", os.O_RDWR, unix.PROT_READ|unix.PROT_WRITE)
	copy(written[150000:], "mapped")
	must(t, unix.Msync(written, unix.MS_SYNC))
	b.sh(`echo -n mapped | dd of=mnt/read bs=1 seek=150000 conv=notrunc status=none`)
	if copy(want[150000:], "mapped"); !bytes.Equal(read, want) || !bytes.Equal(written, want) {
		t.Error("a mapping shows other bytes")
	}
	must(t, unix.Munmap(read))
	must(t, unix.Munmap(written))
	b.verify(`cmp mnt/read mnt/written; same "$(tail -c +150001 mnt/written | head -c6)" mapped`)
}

func TestAListingMissesNoNameThatMoves(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t)
	b.sh(`mkdir mnt/d; cd mnt/d; touch $(printf '%0100d ' {1..1000})`)
	for _, move := range []string{"lz78fs archive mnt", "lz78fs archive mnt", "lz78fs archive --undo mnt"} {
		dir := b.open("mnt/d", os.O_RDONLY)
		first, err := dir.Readdirnames(10)
		must(t, err)
		b.sh(move)
		rest, err := dir.Readdirnames(-1)
		must(t, err)
		must(t, dir.Close())
		seen := map[string]bool{}
		for _, name := range append(first, rest...) {
			seen[name] = true
		}
		if len(first)+len(rest) != 1000 || len(seen) != 1000 {
			t.Errorf("across %s, %d names were listed, %d of them different", move, len(first)+len(rest), len(seen))
		}
		b.sh(`lz78fs archive mnt`)
	}
}

func TestALooseNameIsLinkedAfterTheLastArchivedOneHasGone(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t)
	b.sh(`cd mnt; echo one >first; ln first second; lz78fs archive .; lz78fs archive --undo first; rm second
		ln first third; echo two >>third; [ "$(stat -c %h first)" = 2 ]
		for move in --older-than=1d '' --undo; do lz78fs archive $move .; [ "$(cat first third | xargs)" = 'one two one two' ]; [ "$(stat -c %h third)" = 2 ]; done
		lz78fs check .`)
}

func TestProgramsOnArchivedTrees(t *testing.T) {
	t.Parallel()
	needPrograms(t, "git", "rsync", "sqlite3")
	b := mountedPlainly(t)
	b.sh(archiveWords + `mkdir -p source/lib; cd source; cp "$(go env GOROOT)"/src/container/list/list.go lib; chmod u+w lib/*
		printf 'module example\ngo 1.24\n' >go.mod; echo 'package main; import l "example/lib"; func main() { println(l.New().Len()) }' >main.go
		git init -q; git add .; git commit -qm first; sqlite3 db 'create table t(x); insert into t values (1)'; cd ..
		rsync -a source/ mnt/night1; lz78fs archive mnt; same "$(loose)" ''

		echo changed >source/added; rsync -a --link-dest=../night1 source/ mnt/night2
		same "$(find backing/night2 -type f ! -name '.lz78fs*' -printf %P)" added; [[ mnt/night1/main.go -ef mnt/night2/main.go ]]
		lz78fs archive mnt; same "$(loose)" ''; diff -r source mnt/night2

		cd mnt/night1; same "$(git status --short)" '?? db'; GOFLAGS=-buildvcs=false go build -o program .; same "$(./program 2>&1)" 0
		sqlite3 db 'insert into t values (2)'; echo '// more' >>main.go; git commit -qam second; git gc -q
		cd "$BOX"; lz78fs archive mnt; same "$(loose)" ''`)
	b.verify(`cd mnt/night1; git fsck --strict; same "$(git log --format=%s | xargs) $(./program 2>&1)" 'second first 0'
		same "$(sqlite3 ../night2/db 'select sum(x) from t')" 3; cmp main.go ../night2/main.go`)
}
