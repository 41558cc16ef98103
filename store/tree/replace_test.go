package tree

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"lz78fs/store"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type strictObserver struct{ t *testing.T }

func (strictObserver) Begin(int64)                     {}
func (strictObserver) Advance(int64)                   {}
func (o strictObserver) Failed(path string, err error) { o.t.Errorf("%s: %v", path, err) }
func (o strictObserver) Noted(path, note string)       { o.t.Errorf("%s: %s", path, note) }

// interruptedPack leaves dir as a pack of one inode would, killed after its
// journal entry and the given number of its renames.
func interruptedPack(t *testing.T, dir string, names []string, renames int) {
	j, err := newJob(t.Context(), dir, strictObserver{t})
	must(t, err)
	defer j.close()
	r := newReplacer(j, plan{kind: packJob})
	r.work, err = j.source.makeJournaledWork(packJob, nil)
	must(t, errors.Join(err, r.resume()))
	defer r.closeJournal()
	original, err := j.source.stat(names[0])
	must(t, err)
	src, err := j.openFile(original)
	must(t, err)
	defer src.Close()
	file := inode{entry: original, paths: names, meter: &meter{observer: j.observer}}
	converted, err := r.build(file, src, packing(Packing{}))
	must(t, err)
	swap := newReplacement(file, converted)
	must(t, r.journal.add(record{Replace: &swap}))
	for i, name := range names[:renames] {
		must(t, r.installAt(name, swap, converted, r.dueNow, i == len(names)-1))
	}
}

func TestAKillAmongTheRenamesOfHardLinks(t *testing.T) {
	names := []string{"a", "b\xff", "c"}
	// It starts as a blob does, so packing it twice or not at all would show.
	content := []byte("\x89LZ78FS\n" + strings.Repeat("the user's own", 100))
	for renames := range len(names) + 1 {
		dir := t.TempDir()
		t.Chdir(dir)
		must(t, errors.Join(os.WriteFile(names[0], content, 0o644), os.Link(names[0], names[1]), os.Link(names[0], names[2])))
		interruptedPack(t, dir, names, renames)

		_, err := PackInPlace(t.Context(), dir, store.Policy{}, ConvertEncoded, strictObserver{t})
		must(t, err)
		first, err := os.Stat(names[0])
		must(t, err)
		for _, name := range names {
			blob, err := os.Open(name)
			must(t, err)
			var plain bytes.Buffer
			info, statErr := blob.Stat()
			must(t, errors.Join(statErr, store.Extract(&plain, blob), blob.Close()))
			if !bytes.Equal(plain.Bytes(), content) || !os.SameFile(first, info) {
				t.Errorf("after %d renames, %q is not the one packed file", renames, name)
			}
		}
		if left, _ := filepath.Glob(".lz78fs*"); len(left) > 0 {
			t.Errorf("%v is left", left)
		}
	}
}

func TestResumingSparesAFileEditedSinceTheKill(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	must(t, os.WriteFile("f", []byte("old"), 0o644))
	interruptedPack(t, dir, []string{"f"}, 0)
	must(t, os.WriteFile("f", []byte("edited"), 0o644))
	_, packErr := PackInPlace(t.Context(), dir, store.Policy{}, AskEncoded, strictObserver{t})
	_, unpackErr := UnpackInPlace(t.Context(), dir, AskEncoded, strictObserver{t})
	got, readErr := os.ReadFile("f")
	if must(t, errors.Join(packErr, unpackErr, readErr)); string(got) != "edited" {
		t.Errorf("the file holds %q", got)
	}
}

func FuzzJournal(f *testing.F) {
	f.Add([]byte(`{"cancel":"YQ=="}` + "\n" + `{"replace":{"temporary":"t","paths":["YQ=="]}}` + "\n" + `{"dir":`))
	f.Add([]byte("{}\n\x00\x00}\n"))
	f.Fuzz(func(t *testing.T, text []byte) {
		records, length, err := parseJournal(bytes.NewReader(text))
		if err != nil {
			return
		}
		if kept, dropped := bytes.Count(text[:length], []byte("\n")), bytes.Count(text[length:], []byte("\n")); kept != len(records) || dropped > 1 {
			t.Errorf("%d records from %d lines, and %d lines dropped", len(records), kept, dropped)
		}
	})
}
