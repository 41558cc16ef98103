package output

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

// createNamed takes the way of a filesystem that has no unnamed files.
func createNamed(path string) (*File, error) {
	d := &draft{target: path, path: path + ".draft"}
	err := d.createNamed()
	return &File{name: path, file: d.file, draft: d}, err
}

func TestOnlyCommitReplaces(t *testing.T) {
	for name, create := range map[string]func(string) (*File, error){"unnamed": Create, "named": createNamed} {
		for _, want := range []string{"old", "new"} {
			t.Run(name+"/"+want, func(t *testing.T) {
				path := filepath.Join(t.TempDir(), "out")
				if err := os.WriteFile(path, []byte("old"), 0o600); err != nil {
					t.Fatal(err)
				}
				f, err := create(path)
				if err != nil {
					t.Fatal(err)
				}
				if _, err := f.Write([]byte("new")); err != nil {
					t.Fatal(err)
				}
				if want == "old" {
					f.Discard()
				}
				if err := f.Commit(); (err == nil) != (want == "new") {
					t.Errorf("Commit gave %v", err)
				}
				f.Discard()
				got, _ := os.ReadFile(path)
				if entries, _ := os.ReadDir(filepath.Dir(path)); string(got) != want || len(entries) != 1 {
					t.Errorf("left %q and %v", got, entries)
				}
			})
		}
	}
}

func TestAFailedSyncKeepsTheOldFile(t *testing.T) {
	syncFile = func(*os.File) error { return syscall.EIO }
	t.Cleanup(func() { syncFile = (*os.File).Sync })
	for name, create := range map[string]func(string) (*File, error){"unnamed": Create, "named": createNamed} {
		path := filepath.Join(t.TempDir(), "out")
		write := func(content string) error {
			f, err := create(path)
			if err != nil {
				t.Fatal(err)
			}
			_, err = f.Write([]byte(content))
			return errors.Join(err, f.Commit())
		}
		if err := write("old"); err != nil {
			t.Errorf("%s: a new file needs no sync, but gave %v", name, err)
		}
		err := write("new")
		got, _ := os.ReadFile(path)
		if entries, _ := os.ReadDir(filepath.Dir(path)); !errors.Is(err, syscall.EIO) || string(got) != "old" || len(entries) != 1 {
			t.Errorf("%s: replacing gave %v, and left %q and %v", name, err, got, entries)
		}
	}
}

func TestFailedCommitLeavesNothing(t *testing.T) {
	dir := t.TempDir()
	f, err := Create(dir + "/out")
	if err != nil {
		t.Fatal(err)
	}
	if err := os.Mkdir(dir+"/out", 0o700); err != nil {
		t.Fatal(err)
	}
	err = f.Commit()
	if entries, _ := os.ReadDir(dir); err == nil || len(entries) != 1 {
		t.Errorf("Commit gave %v and left %v", err, entries)
	}
}
