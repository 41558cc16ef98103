package tree

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// noteTaker is a strictObserver that allows notes.
type noteTaker struct {
	strictObserver
	mu    sync.Mutex
	notes []string
}

func (n *noteTaker) Noted(path, note string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.notes = append(n.notes, path+": "+note)
}

// finishPack runs the job again, and requires that it leaves these files, packed once, and nothing else.
func finishPack(t *testing.T, want map[string]string) (notes string) {
	t.Helper()
	observer := &noteTaker{strictObserver: strictObserver{t}}
	_, err := PackInPlace(t.Context(), ".", store.Policy{}, ConvertEncoded, observer)
	must(t, err)
	if names, _ := filepath.Glob("*"); len(names) != len(want) {
		t.Errorf("the tree holds %q", names)
	}
	for name, content := range want {
		blob, err := os.Open(name)
		must(t, err)
		var plain bytes.Buffer
		if must(t, errors.Join(store.Extract(&plain, blob), blob.Close())); plain.String() != content {
			t.Errorf("%s holds %q", name, plain.String())
		}
	}
	return strings.Join(observer.notes, "\n")
}

func plant(t *testing.T, files map[string]string) {
	t.Helper()
	t.Chdir(t.TempDir())
	for name, content := range files {
		must(t, errors.Join(os.WriteFile(name, []byte(content), 0o644), os.Chtimes(name, time.Unix(78, 0), time.Unix(78, 0))))
	}
}

func TestResumingRestoresAMissingFileOnlyWhereHalfARenameMayHaveTakenIt(t *testing.T) {
	for _, twoSteps := range []bool{false, true} {
		plant(t, map[string]string{"f": "the only copy"})
		interruptedPack(t, ".", []string{"f"}, 0)
		must(t, os.Remove("f"))
		observer := &noteTaker{strictObserver: strictObserver{t}}
		j, err := newJob(t.Context(), ".", observer)
		must(t, err)
		j.source.Dir = j.source.Dir.On(backing.NewVolume(backing.Quirks{NamesMatter: twoSteps}, backing.Linux{}))
		r := newReplacer(j, plan{kind: packJob})
		left, err := j.source.claimWork()
		r.work = left.work
		must(t, errors.Join(err, r.resume(), r.finish()))
		j.close()
		if _, err := os.Stat("f"); (err == nil) != twoSteps || (len(observer.notes) == 1) != twoSteps {
			t.Errorf("in two steps: %t; the file gives %v, and the notes are %q", twoSteps, err, observer.notes)
		}
	}
}

func TestResumingSparesAnotherFileOfTheSameSizeAndTime(t *testing.T) {
	plant(t, map[string]string{"a": "one", "b": "two"})
	interruptedPack(t, ".", []string{"a"}, 0)
	must(t, os.Rename("b", "a"))
	finishPack(t, map[string]string{"a": "two"})
}

func TestAWorkDirectoryWithoutAJournal(t *testing.T) {
	const work, start = ".lz78fs-job.pack.78.000000000", ".lz78fs-job.start.78.000000000"
	files := map[string]string{"f": "plain"}
	plant(t, files)
	t.Log("An earlier version was killed before it had made the journal.")
	must(t, os.Mkdir(work, 0o700))
	finishPack(t, files)

	t.Log("It had deleted the journal, and could not delete the directory.")
	must(t, os.Mkdir(work, 0o700))
	finishPack(t, files)

	t.Log("A job on a tree of the user's own blobs was killed before it had made the journal.")
	blob, err := os.ReadFile("f")
	must(t, errors.Join(err, os.Mkdir(start, 0o700), os.Mkdir(work, 0o700)))
	finishPack(t, map[string]string{"f": string(blob)})
}

func TestAJournalOfTheFirstReleaseIsFinished(t *testing.T) {
	const work = ".lz78fs-job.pack.78.000000000"
	files := map[string]string{"a": "done", "b": "not yet", "c": "untouched"}
	plant(t, files)
	packed := t.TempDir()
	_, err := Pack(t.Context(), ".", packed, store.Policy{}, strictObserver{t})
	const line = `{"replace":{"temporary":%q,"paths":[%q],"size":%d,"mtime":{"Sec":78,"Nsec":0}}}` + "\n"
	journal := fmt.Sprintf(line, "GONE", "YQ==", 4) + `{"dir":{"path":"Lg==","mode":448,"mtime":{"Sec":79,"Nsec":0}}}` + "\n" + fmt.Sprintf(line, "LEFT", "Yg==", 7)
	must(t, errors.Join(err, os.Mkdir(work, 0o700), os.WriteFile(work+"/journal", []byte(journal), 0o600),
		os.Rename(packed+"/a", "a"), os.Rename(packed+"/b", work+"/LEFT")))
	finishPack(t, files)
}

func TestAKillLeavesNothingThatWasBuiltBesideAFile(t *testing.T) {
	files := map[string]string{"f": "content"}
	plant(t, files)
	root, err := openRoot(".", "")
	must(t, errors.Join(err, root.lock()))
	work, err := root.makeJournaledWork(packJob, nil)
	must(t, err)
	f, _, err := work.create("f", true)
	must(t, err)
	f.Close()
	root.Close()
	finishPack(t, files)
}

func TestNamesThatOnlySeemToBeOneFileAreToldApart(t *testing.T) {
	plant(t, map[string]string{"a1": "first", "b1": "other", "c": "first"})
	must(t, errors.Join(os.Link("a1", "a2"), os.Link("b1", "b2")))
	j, err := newJob(t.Context(), ".", strictObserver{t})
	must(t, err)
	defer j.close()
	var got [][]string
	for _, file := range j.tellApart([]string{"a1", "b1", "a2", "c", "b2"}, everyByte) {
		got = append(got, file.paths)
	}
	if fmt.Sprint(got) != "[[a1 a2] [b1 b2] [c]]" {
		t.Errorf("the inodes are %v", got)
	}
}
