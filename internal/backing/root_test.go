package backing

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func openTestRoot(t *testing.T) *Root {
	root, err := OpenRoot(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(root.Close)
	return root
}

func TestNoPathLeadsOutOfARoot(t *testing.T) {
	root := openTestRoot(t)
	if err := errors.Join(root.Mkdir("dir", 0o700), root.Symlink("..", "up"), root.Symlink("dir", "link")); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"..", "dir/../..", "up", "link", filepath.Dir(root.Name())} {
		for _, open := range []func(string, int) (File, error){root.Dir.OpenBeneath, root.Dir.openByElements} {
			if dir, err := open(name, dirFlags); err == nil {
				dir.Close()
				t.Errorf("%s was opened", name)
			}
		}
	}
}

func TestARootKeepsFewDescriptorsAtAnyDepth(t *testing.T) {
	root := openTestRoot(t)
	element := strings.Repeat("d", unix.NAME_MAX)
	name := element
	for range 2 * maxAncestors {
		if err := root.Mkdir(name, 0o700); err != nil {
			t.Fatal(errors.Unwrap(err))
		}
		name += "/" + element
	}
	if len(root.ancestors) > maxAncestors {
		t.Errorf("%d directories are open", len(root.ancestors))
	}
	for name = Parent(name); name != "."; name = Parent(name) {
		if err := root.Remove(name); err != nil {
			t.Fatal(errors.Unwrap(err))
		}
	}
	if left, err := os.ReadDir(root.Name()); err != nil || len(left) > 0 {
		t.Errorf("%d entries are left: %v", len(left), err)
	}
}
