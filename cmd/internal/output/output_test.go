package output

import (
	"os"
	"path/filepath"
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
