package fs

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func FuzzMountInfo(f *testing.F) {
	f.Add("/my, mount\n\\040 - x")
	f.Add("\\")
	f.Fuzz(func(t *testing.T, name string) {
		parseMountInfo(name)
		path := filepath.Join("/", name)
		escaped := strings.NewReplacer(" ", `\040`, "\t", `\011`, "\n", `\012`, `\`, `\134`).Replace(path)
		mounts := parseMountInfo(fmt.Sprintf("1 2 8:1 / / rw - ext4 /dev/a rw\n3 1 0:9 / %s ro shared:1 - fuse.lz78fs %[1]s ro\n", escaped))
		if want := (MountInfo{path, path, "3", "0:9", path, ".", true}); len(mounts) != 1 || mounts[0] != want {
			t.Errorf("got %+v, want %+v", mounts, want)
		}
	})
}

func FuzzLocks(f *testing.F) {
	f.Add("2: -> FLOCK  ADVISORY  WRITE 9 fe:00:77 0 EOF\n3: POSIX  ADVISORY  READ 8 fe:00:77 0 EOF", 412)
	f.Fuzz(func(t *testing.T, others string, pid int) {
		before := parseLocks(others, "fe:00:77")
		got := parseLocks(fmt.Sprintf("%s\n1: FLOCK  ADVISORY  WRITE %d fe:00:77 0 EOF\n1: FLOCK  ADVISORY  READ 5 fe:00:770 0 EOF\n", others, pid), "fe:00:77")
		if pid > 0 {
			before = append(before, pid)
		}
		if !slices.Equal(got, before) {
			t.Errorf("got %v, want %v", got, before)
		}
	})
}

func TestRealPath(t *testing.T) {
	dir, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	t.Chdir(dir)
	for name, target := range map[string]string{"deep": "a/b", "absolute": dir + "/deep", "loop": "loop"} {
		if err := os.Symlink(target, name); err != nil {
			t.Fatal(err)
		}
	}
	for path, want := range map[string]string{"deep/../c/": "a/c", "absolute/missing": "a/b/missing", ".": ""} {
		if got, err := RealPath(path); err != nil || got != filepath.Join(dir, want) {
			t.Errorf("%s resolves to %s, %v", path, got, err)
		}
	}
	if got, err := RealPath("loop"); err == nil {
		t.Errorf("a loop resolves to %s", got)
	}
}
