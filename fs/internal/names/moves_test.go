package names

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/internal/backing/backingtest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fixture has the directory dir, which holds the file a.
type fixture struct {
	*Table
	t       *testing.T
	fake    *backingtest.Fake
	dir, a  *Node
	retired map[*Node]bool
}

func onEachFilesystem(t *testing.T, test func(*testing.T, *fixture)) {
	for name, quirks := range map[string]backing.Quirks{"disk": backingtest.Disk, "sshfs": backingtest.Sshfs, "smb": backingtest.SMB} {
		t.Run(name, func(t *testing.T) {
			x := &fixture{t: t, fake: backingtest.New(t, quirks), retired: map[*Node]bool{}}
			must(t, os.Mkdir(x.fake.Path+"/dir", 0o700))
			must(t, os.WriteFile(x.fake.Path+"/dir/a", []byte("a"), 0o600))
			var st unix.Stat_t
			must(t, x.fake.Dir.Stat(&st))
			x.Table = New(x.fake.Dir, &st, Config{Added: func(*Node) {}, Retired: func(n *Node) { x.retired[n] = true }})
			defer x.Close()
			x.dir = x.lookUp(x.root, "dir")
			x.a = x.lookUp(x.dir, "a")
			test(t, x)
		})
	}
}

func (x *fixture) in(dir *Node, use func(backing.File) error) {
	x.t.Helper()
	file, err := x.Open(dir, new(unix.Stat_t))
	must(x.t, err)
	defer file.Close()
	must(x.t, use(file))
}

func (x *fixture) lookUp(dir *Node, name string) (n *Node) {
	x.t.Helper()
	x.in(dir, func(file backing.File) (err error) {
		n, err = x.LookUp(Link{dir, name}, file, new(unix.Stat_t))
		return err
	})
	return n
}

func (x *fixture) rename(dir *Node, from, to string, flags uint) {
	x.t.Helper()
	x.in(dir, func(file backing.File) error { return x.Rename(Link{dir, from}, file, Link{dir, to}, file, flags) })
}

// sizeOf is -1 for a node that no name leads to.
func (x *fixture) sizeOf(n *Node) int64 {
	var st unix.Stat_t
	file, err := x.Open(n, &st)
	if file.Close(); errors.Is(err, unix.ESTALE) {
		return -1
	} else if err != nil {
		x.t.Error(err)
	}
	return st.Size
}

func TestANodeFollowsItsOwnAndItsDirectorysRenames(t *testing.T) {
	onEachFilesystem(t, func(t *testing.T, x *fixture) {
		x.rename(x.dir, "a", "b", 0)
		x.rename(x.root, "dir", "moved", 0)
		if x.sizeOf(x.a) != 1 || x.Path(x.a) != "moved/b" || x.lookUp(x.dir, "b") != x.a {
			t.Errorf("the node is at %s", x.Path(x.a))
		}
	})
}

func TestAnExchangeSwapsTwoNodes(t *testing.T) {
	onEachFilesystem(t, func(t *testing.T, x *fixture) {
		must(t, os.WriteFile(x.fake.Path+"/dir/b", []byte("bb"), 0o600))
		b := x.lookUp(x.dir, "b")
		x.rename(x.dir, "a", "b", unix.RENAME_EXCHANGE)
		if x.sizeOf(x.a) != 1 || x.sizeOf(b) != 2 || x.Path(b) != "dir/a" {
			t.Errorf("they are at %s and %s", x.Path(x.a), x.Path(b))
		}
	})
}

func TestAReplacedNodeNeverLeadsToItsSuccessor(t *testing.T) {
	onEachFilesystem(t, func(t *testing.T, x *fixture) {
		must(t, os.WriteFile(x.fake.Path+"/dir/b", []byte("bb"), 0o600))
		x.lookUp(x.dir, "b")
		x.rename(x.dir, "b", "a", 0)
		// It is pinned only where that is in nobody's way.
		if got, want := x.sizeOf(x.a), map[bool]int64{true: 1, false: -1}[x.a.Volume.IsSolid()]; got != want {
			t.Errorf("the old node has the size %d, want %d", got, want)
		}
		x.Forget(x.a, 1)
		if !x.retired[x.a] || len(x.pinned) > 0 {
			t.Error("it outlives the kernel's memory of it")
		}
	})
}

func TestAnOpenIsNotMisledByRenamesUnderWay(t *testing.T) {
	onEachFilesystem(t, func(t *testing.T, x *fixture) {
		var opener sync.WaitGroup
		defer opener.Wait()
		opener.Go(func() {
			for range 300 {
				if size := x.sizeOf(x.a); size != 1 {
					t.Errorf("the node has the size %d", size)
				}
			}
		})
		for range 150 {
			x.rename(x.dir, "a", "b", 0)
			x.rename(x.dir, "b", "a", 0)
		}
	})
}

func TestASymlinkInADirectorysPlaceLeadsNowhere(t *testing.T) {
	onEachFilesystem(t, func(t *testing.T, x *fixture) {
		dir := filepath.Join(x.fake.Path, "dir")
		must(t, errors.Join(os.Rename(dir, dir+".real"), os.Symlink("dir.real", dir)))
		if x.sizeOf(x.a) != -1 {
			t.Error("the symlink was followed")
		}
	})
}

func TestAHeldNodeOutlivesTheKernelsMemoryOfIt(t *testing.T) {
	onEachFilesystem(t, func(t *testing.T, x *fixture) {
		release := x.Hold(x.a)
		x.Forget(x.a, 1)
		x.Forget(x.dir, 1)
		if x.sizeOf(x.a) != 1 || len(x.retired) > 0 {
			t.Error("a node or its directory is gone")
		}
		if release(); !x.retired[x.a] || !x.retired[x.dir] {
			t.Error("they are still there")
		}
	})
}
