package tree

import (
	"errors"
	"os"
	"sync"
	"testing"
	"time"

	"lz78fs/store"
)

// meddler acts once, when the job has read a file and has yet to replace it.
type meddler struct {
	strictObserver
	once     sync.Once
	act      func()
	failures []error
}

func (m *meddler) Advance(int64)              { m.once.Do(m.act) }
func (m *meddler) Failed(_ string, err error) { m.failures = append(m.failures, err) }

// packWhile packs a file with two names, "a" and "b", and does something to it between its two pieces.
func packWhile(t *testing.T, act func()) (failures []error) {
	plant(t, map[string]string{"a": string(make([]byte, 2*transferSize))})
	must(t, os.Link("a", "b"))
	observer := &meddler{strictObserver: strictObserver{t}, act: act}
	_, err := PackInPlace(t.Context(), ".", store.Policy{}, AskEncoded, observer)
	must(t, err)
	return observer.failures
}

func TestAFileWhoseTimeMovesLateIsConvertedWithThatTime(t *testing.T) {
	late := time.Unix(79, 0)
	must(t, errors.Join(packWhile(t, func() { must(t, errors.Join(os.Chtimes("a", late, late), os.Chmod("a", 0o600))) })...))
	a, aErr := os.Stat("a")
	b, bErr := os.Stat("b")
	content, err := os.ReadFile("a")
	must(t, errors.Join(aErr, bErr, err))
	if !store.IsBlob(content) || !os.SameFile(a, b) || !a.ModTime().Equal(late) || a.Mode() != 0o600 {
		t.Errorf("packed: %t, linked: %t, time %v, mode %v", store.IsBlob(content), os.SameFile(a, b), a.ModTime(), a.Mode())
	}
}

func TestAFileWhoseContentChangesIsLeftToItsWriter(t *testing.T) {
	failures := packWhile(t, func() {
		f, err := os.OpenFile("a", os.O_WRONLY, 0)
		must(t, err)
		_, err = f.WriteString("new")
		must(t, errors.Join(err, f.Close()))
	})
	content, err := os.ReadFile("b")
	must(t, err)
	if len(failures) != 1 || string(content[:3]) != "new" {
		t.Errorf("the file starts with %q, and the failures are %v", content[:3], failures)
	}
}
