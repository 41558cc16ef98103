package tree

import (
	"bytes"
	"io"
	"slices"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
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

// comparison is how much content must be equal in two names that only seem to be one file.
type comparison int

const (
	everyByte comparison = iota
	// firstBlock will do for counting: a blob's header has its checksums.
	firstBlock
)

// tellApart sorts names that share a linkHint into inodes, in the order of their
// first names. A name that it cannot vouch for stands alone, which is never wrong
// in content.
func (j *job) tellApart(paths []string, how comparison) (files []inode) {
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
		if now, _ := j.source.StatCurrent(file.path); len(file.paths) <= max(int(now.Nlink), 1) {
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

// tellApartWithCopies is tellApart for names of which some may be archived. A file that has any is read from its copy.
func (j *job) tellApartWithCopies(paths []string, copied map[string]entry, how comparison) []inode {
	files := j.tellApart(slices.DeleteFunc(slices.Clone(paths), func(name string) bool { return copied[name].stored != "" }), how)
	for _, name := range paths {
		e, isCopied := copied[name]
		if !isCopied {
			continue
		}
		at := slices.IndexFunc(files, func(file inode) bool { return j.isCopyOf(e, file.entry) })
		if at < 0 {
			at, files = len(files), append(files, inode{entry: e})
		}
		files[at].paths, files[at].origin = append(files[at].paths, name), e.origin
	}
	return files
}

// isCopyOf reports whether other is a name of the copy that e stands for.
func (j *job) isCopyOf(e, other entry) (same bool) {
	if other.stored != "" {
		return other.domain == e.domain && other.stored == e.stored
	}
	_ = e.domain.top.With(e.stored, unix.O_PATH, func(f backing.File) error { // what fails here fails again, and is reported
		return j.source.At(other.path, func(dir backing.File, base string) error {
			same = f.IsSameAs(dir, base)
			return nil
		})
	})
	return same
}

func (j *job) sameInode(first, second string, how comparison) bool {
	return j.source.isSameFile(first, second) || j.alike(first, second, how)
}

func (t *treeRoot) withBoth(first, second string, flags int, use func(a, b *handle) error) error {
	a, err := t.open(first, flags)
	if err != nil {
		return err
	}
	defer a.Close()
	b, err := t.open(second, flags)
	if err != nil {
		return err
	}
	defer b.Close()
	return use(a, b)
}

// isSameFile is false where the kernel cannot tell. Some FUSE filesystems have an inode for each name.
func (t *treeRoot) isSameFile(first, second string) (same bool) {
	_ = t.With(first, unix.O_PATH, func(f backing.File) error { // what fails here fails again, and is reported
		return t.At(second, func(dir backing.File, base string) error {
			same = f.IsSameAs(dir, base)
			return nil
		})
	})
	return same
}

// alike reports whether nothing tells the two names apart.
func (j *job) alike(first, second string, how comparison) bool {
	x, xErr := j.source.StatCurrent(first)
	y, yErr := j.source.StatCurrent(second)
	x.Atim, x.Blocks = y.Atim, y.Blocks // these move unasked
	if xErr != nil || yErr != nil || x != y {
		return false
	}
	switch x.Mode & unix.S_IFMT {
	case unix.S_IFLNK:
		one, oneErr := j.source.Readlink(first)
		other, otherErr := j.source.Readlink(second)
		return oneErr == nil && otherErr == nil && one == other
	case unix.S_IFREG:
		return j.source.withBoth(first, second, unix.O_RDONLY, func(a, b *handle) error { return j.sameBytes(a, b, how) }) == nil
	}
	return true
}

// sameBytes returns errDiffers if they are not.
func (j *job) sameBytes(a, b *handle, how comparison) error {
	if how == everyByte {
		return j.matches(verbatim, new(meter), a, b)
	}
	one, oneErr := io.ReadAll(io.NewSectionReader(a, 0, blockSize))
	other, otherErr := io.ReadAll(io.NewSectionReader(b, 0, blockSize))
	if oneErr != nil || otherErr != nil || !bytes.Equal(one, other) {
		return errDiffers
	}
	return nil
}
