package tree

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

var linkNames = []string{"a", "b", "c"}

func plantLinks(t *testing.T, content string) map[string]string {
	plant(t, map[string]string{"a": content})
	must(t, errors.Join(os.Link("a", "b"), os.Link("a", "c")))
	return contents(t)
}

func requireOneFile(t *testing.T) {
	t.Helper()
	var st unix.Stat_t
	if must(t, unix.Stat("a", &st)); int(st.Nlink) != len(linkNames) {
		t.Errorf("the file has %d names", st.Nlink)
	}
}

// installWith packs the linked file, calls before ahead of each rename, and returns what install does.
func installWith(t *testing.T, before func(name string, converted temporary) error) error {
	interruptedPack(t, ".", linkNames, 0)
	j, err := newJob(t.Context(), ".", strictObserver{t})
	must(t, err)
	defer j.close()
	must(t, j.source.lock())
	left, err := j.source.claimWork()
	must(t, err)
	r := newReplacer(j, plan{kind: packJob})
	r.work = left.work
	journal, records, err := r.work.openJournal()
	must(t, err)
	r.journal = journal
	defer r.closeJournal()
	swap := *records[0].Replace
	converted, err := r.work.locate(swap.Temporary)
	must(t, err)
	_, err = r.install(swap, converted, func(name string, _ replacement, _ temporary) (bool, error) {
		return true, before(name, converted)
	})
	return err
}

func TestAFailedRenameNeitherSplitsLinksNorConvertsTwice(t *testing.T) {
	own := blobOf(t, "the user's own")
	for _, cause := range []error{unix.ENOSPC, unix.EIO, errAttributesMoved} {
		for _, failing := range linkNames {
			for _, undo := range []bool{false, true} {
				files := plantLinks(t, own)
				err := installWith(t, func(name string, _ temporary) error {
					if name == failing {
						return cause
					}
					return nil
				})
				if err == nil || errors.Is(err, cause) != (failing == "a") {
					t.Errorf("%v at %s gives %v; only the first name may ask for a retry", cause, failing, err)
				}
				if undo {
					_, err := UnpackInPlace(t.Context(), ".", AskEncoded, &noteTaker{strictObserver: strictObserver{t}})
					must(t, err)
					requireContents(t, files)
				} else {
					finishPack(t, files)
				}
				requireOneFile(t)
			}
		}
	}
}

func TestAFailedCleanUpAsksForNoRetry(t *testing.T) {
	plantLinks(t, "content")
	err := installWith(t, func(name string, converted temporary) error {
		if name == "c" {
			must(t, os.MkdirAll(converted.path+linkSuffix+"/obstacle", 0o700))
		}
		return nil
	})
	if err == nil || errors.As(err, new(unix.Errno)) {
		t.Errorf("the error is %#v, and should have a text but no cause", err)
	}
}

func TestTheJournalNeedsNoRoomBetweenTheRenamesOfOneFile(t *testing.T) {
	plant(t, map[string]string{"a": "content"})
	must(t, errors.Join(os.Mkdir("d", 0o700), os.Link("a", "d/b")))
	j, err := newJob(t.Context(), ".", strictObserver{t})
	must(t, err)
	defer j.close()
	var records []record
	must(t, j.replaceAll(plan{kind: packJob, wants: func([]byte, stage) bool { return true }, ambiguous: func(census) bool { return false }, convert: func(r *replacer, file inode, src *handle) error {
		if err := r.replace(file, src, packing(Packing{})); err != nil {
			return err
		}
		journal, err := os.Open(filepath.Join(r.work.name, journalName))
		if err != nil {
			return err
		}
		defer func() { must(t, journal.Close()) }()
		records, _, err = parseJournal(journal)
		return err
	}}))
	if len(records) == 0 || records[len(records)-1].Replace == nil {
		t.Errorf("the replacement is not the last of %+v", records)
	}
}
