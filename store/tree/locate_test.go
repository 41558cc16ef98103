package tree

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/store"
)

func TestLocate(t *testing.T) {
	top := t.TempDir()
	s := store.New(store.Config{})
	defer s.Close()
	root, err := openRoot(top, "")
	if err != nil {
		t.Fatal(err)
	}
	defer root.Close()
	a, err := archive.Create(root.Dir, archive.Options{Store: s})
	if err != nil {
		t.Fatal(err)
	}
	adding, _ := a.NewImport(nil)
	cold, _ := adding.Add(archive.TopListing, "cold", archive.Inode{Mode: unix.S_IFDIR | 0o755}, nil)
	_, _ = adding.Add(cold.ID, "file", archive.Inode{Mode: unix.S_IFREG | 0o644}, nil)
	if err := errors.Join(adding.Apply(), a.Close(), os.Mkdir(top+"/warm", 0o755), os.WriteFile(top+"/warm/file", nil, 0o644)); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]error{
		".": nil, "warm": nil, "warm/file": nil, "cold": nil, "cold/file": nil,
		"cold/none": unix.ENOENT, "warm/none": unix.ENOENT, "cold/file/x": unix.ENOTDIR, ".lz78fs": errArchivesOwn, ".lz78fs/edits.a": errArchivesOwn,
	} {
		for _, route := range []string{"", fmt.Sprintf("/proc/self/fd/%d/%s", root.Dir.Descriptor(), path)} {
			l, err := locate(filepath.Join(top, path), route, archive.Options{Store: s})
			if !errors.Is(err, want) || err == nil && (l.archive == nil || l.path != path || l.top.Name() != top) {
				t.Errorf("%s by %q: got %+v, %v; want %v", path, route, l, err, want)
			}
			if err == nil {
				_ = l.Close()
			}
		}
	}
}
