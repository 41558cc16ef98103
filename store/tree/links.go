package tree

import (
	"bytes"
	"io"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// linkHint is what all names of an inode have in common. Other files may have
// it too, where a filesystem is made of several. The time is no part of it,
// as a share can move that while the job walks from one name to the next.
type linkHint struct {
	device, number uint64
	kind           uint32
	size           int64
}

func (e *entry) id() linkHint {
	return linkHint{e.stat.Dev, e.stat.Ino, e.kind(), e.stat.Size}
}

// scrutiny is how much content must be equal in two names that only seem to be one file.
type scrutiny int

const (
	everyByte scrutiny = iota
	// firstBlock will do for counting: a blob's header has its checksums.
	firstBlock
)

// tellApart sorts names that share a linkHint into inodes, in the order of their
// first names. A name that it cannot vouch for stands alone, which is never wrong
// in content.
func (j *job) tellApart(paths []string, how scrutiny) (files []inode) {
	for _, name := range paths {
		at := slices.IndexFunc(files, func(file inode) bool { return j.sameInode(file.path, name, how) })
		if at < 0 {
			e, err := j.source.stat(name)
			at, files = len(files), append(files, inode{entry: e, err: err})
		}
		files[at].paths = append(files[at].paths, name)
	}
	var checked []inode
	for _, file := range files {
		if now, _ := j.source.currentAt(file.path); len(file.paths) <= max(int(now.Nlink), 1) {
			checked = append(checked, file)
			continue
		}
		// These are several files, alike in all that shows.
		for _, name := range file.paths {
			file.path, file.paths = name, []string{name}
			checked = append(checked, file)
		}
	}
	return checked
}

func (j *job) sameInode(first, second string, how scrutiny) bool {
	return j.witness.oneInode(j.source, first, second) || j.alike(first, second, how)
}

func (t *top) withBoth(first, second string, flags int, use func(a, b *os.File) error) error {
	a, err := t.open(first, flags)
	if err != nil {
		return err
	}
	defer release(a)
	b, err := t.open(second, flags)
	if err != nil {
		return err
	}
	defer release(b)
	return use(a, b)
}

// witness asks the kernel whether two names are one inode: inotify gives an inode
// one watch, however it is reached. Some FUSE filesystems have an inode for each name.
type witness struct {
	mu      sync.Mutex
	inotify *os.File
}

// oneInode is false where it cannot tell.
func (w *witness) oneInode(t *top, first, second string) (one bool) {
	_ = t.withBoth(first, second, unix.O_PATH, func(a, b *os.File) error { // what fails here fails again, and is reported
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.inotify == nil {
			fd, err := unix.InotifyInit1(unix.IN_CLOEXEC)
			if err != nil {
				return err
			}
			w.inotify = os.NewFile(uintptr(fd), "inotify")
		}
		var watches [2]int
		for i, f := range []*os.File{a, b} {
			watch, err := unix.InotifyAddWatch(int(w.inotify.Fd()), procPath(f), unix.IN_DELETE_SELF)
			if err != nil {
				return err
			}
			defer unix.InotifyRmWatch(int(w.inotify.Fd()), uint32(watch)) //nolint:errcheck // the second may be the first
			watches[i] = watch
		}
		one = watches[0] == watches[1]
		return nil
	})
	return one
}

func (w *witness) close() {
	if w.inotify != nil {
		release(w.inotify)
	}
}

// alike reports whether nothing tells the two names apart.
func (j *job) alike(first, second string, how scrutiny) bool {
	x, xErr := j.source.currentAt(first)
	y, yErr := j.source.currentAt(second)
	x.Atim, x.Blocks = y.Atim, y.Blocks // these move unasked
	if xErr != nil || yErr != nil || x != y {
		return false
	}
	switch x.Mode & unix.S_IFMT {
	case unix.S_IFLNK:
		one, oneErr := j.source.root.Readlink(first)
		other, otherErr := j.source.root.Readlink(second)
		return oneErr == nil && otherErr == nil && one == other
	case unix.S_IFREG:
		return j.source.withBoth(first, second, unix.O_RDONLY, func(a, b *os.File) error { return j.sameBytes(a, b, how) }) == nil
	}
	return true
}

// sameBytes returns errDiffers if they are not.
func (j *job) sameBytes(a, b *os.File, how scrutiny) error {
	if how == everyByte {
		return j.matches(verbatim, new(meter), a, b)
	}
	one, oneErr := io.ReadAll(io.LimitReader(a, blockSize))
	other, otherErr := io.ReadAll(io.LimitReader(b, blockSize))
	if oneErr != nil || otherErr != nil || !bytes.Equal(one, other) {
		return errDiffers
	}
	return nil
}
