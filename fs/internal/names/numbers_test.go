package names

import (
	"testing"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// unsteadyDir is a directory on a filesystem whose inode numbers change and repeat.
type unsteadyDir struct{ *Table }

func newUnsteadyDir() unsteadyDir {
	dir := backing.Plain(-1).On(backing.NewVolume(backing.Quirks{NamesMatter: true}, nil))
	return unsteadyDir{New(dir, &unix.Stat_t{Ino: 1, Mode: unix.S_IFDIR}, Config{Added: func(*Node) {}, Retired: func(*Node) {}})}
}

func fileNumbered(inode uint64) *unix.Stat_t {
	return &unix.Stat_t{Ino: inode, Mode: unix.S_IFREG, Nlink: 1}
}

func (d unsteadyDir) at(name string) Link { return Link{d.root, name} }

func (d unsteadyDir) made(name string, inode uint64) *Node {
	return d.AddNew(d.at(name), d.root.Volume, fileNumbered(inode))
}

func (d unsteadyDir) found(name string, inode uint64) *Node {
	return d.remember(d.at(name), fileNumbered(inode), d.root.Volume, nil)
}

func (d unsteadyDir) renamed(name string, inode uint64) *Node {
	n := d.made("before", 99)
	d.Table.renamed(d.at("before"), d.at(name), false)
	d.renumber(d.at(name), fileNumbered(inode))
	return n
}

func TestANumberThatAFileStillShowsGoesToNoOther(t *testing.T) {
	arrivals := map[string]func(unsteadyDir, string, uint64) *Node{
		"made": unsteadyDir.made, "found": unsteadyDir.found, "renamed": unsteadyDir.renamed,
	}
	for name, arrive := range arrivals {
		t.Run(name, func(t *testing.T) {
			d := newUnsteadyDir()
			old := d.found("old", 7)
			if d.found("old", 8) != old || old.inode.Load() != 7 {
				t.Fatal("the file did not keep its node and number")
			}
			if arrive(d, "new", 7).inode.Load() == 7 {
				t.Error("two files show one number")
			}
		})
	}
}

func TestNamesThatMayBeOneFileShowOneNumber(t *testing.T) {
	d := newUnsteadyDir()
	d.found("other", 7)
	lower := d.made("name", 7).inode.Load()
	if upper := d.found("NAME", 7).inode.Load(); upper != lower || lower == 7 {
		t.Errorf("the spellings show %d and %d, beside another file's 7", lower, upper)
	}
}

func TestAForgottenFileGivesUpItsNumber(t *testing.T) {
	d := newUnsteadyDir()
	d.Forget(d.found("old", 7), 1)
	if len(d.byShown) != 1 {
		t.Errorf("%d numbers are held, want the root's alone", len(d.byShown))
	}
	if got := d.made("new", 7).inode.Load(); got != 7 {
		t.Errorf("the new file shows %d, want 7", got)
	}
}
