package tree

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

const noteSuffix = ".note"

// note lies in the work directory while a file is rewritten. A write moves the file's time and clears its set-id bits and
// capabilities, and a kill can come before they are put back. The note's own time is that of a write under way.
type note struct {
	Path []byte
	backing.KeepRecord
	// Parity is that of a seal which the rewrite takes off first, and which nothing else would remember.
	Parity string `json:",omitempty"`
}

// leaveNote returns the function that removes the note, even if it fails.
func (w *workDir) leaveNote(file string, keeper *backing.Keeper, parity store.Parity) (remove func() error, err error) {
	name := rand.Text() + noteSuffix
	text, _ := json.Marshal(note{[]byte(file), keeper.Record(), parity.String()}) // it has only plain fields
	if err = w.put(name, string(text)); err == nil {
		keeper.Note, err = w.root.Open(path.Join(w.name, name), unix.O_PATH)
	}
	return func() error {
		keeper.Note.Close()
		return w.root.removeIfThere(path.Join(w.name, name))
	}, err
}

// applyNotes ends a recompress that was killed, and removes its work directory.
func (w *workDir) applyNotes() error {
	names, err := w.root.Names(w.name)
	for _, name := range names {
		if strings.HasSuffix(name, noteSuffix) {
			err = errors.Join(err, w.applyNote(path.Join(w.name, name)))
		}
	}
	// The job put back the top directory's time at its start, so any other is a user's.
	top, statErr := w.root.stat(".")
	if err = errors.Join(err, statErr); err != nil {
		return err
	}
	w.topMtime = top.stat.Mtim
	return w.remove()
}

func (w *workDir) applyNote(name string) error {
	f, err := w.root.open(name, unix.O_RDONLY)
	if err != nil {
		return err
	}
	defer f.Close()
	var n note
	var st unix.Stat_t
	if json.NewDecoder(f.reader()).Decode(&n) != nil || f.StatCurrent(&st) != nil {
		return nil // the job was killed before it had written the note, and so before its first write to the file
	}
	err = w.root.With(string(n.Path), unix.O_PATH, func(file backing.File) error { return errors.Join(file.PutBack(n.KeepRecord, &st), n.sealAgain(file)) })
	if err != nil && !isChangedOrGone(err) {
		return fmt.Errorf("%s: %w", w.root.Show(string(n.Path)), err)
	}
	return nil
}

// parityOf is zero for a blob that has no seal, or cannot be read.
func parityOf(blob backing.File) store.Parity {
	plan, _ := store.Goal{}.Plan(blob)
	return plan.Parity
}

// sealAgain passes over a file that someone has changed since, which would have ended its seal anyway.
func (n note) sealAgain(file backing.File) error {
	var parity store.Parity
	var st unix.Stat_t
	if parity.UnmarshalText([]byte(n.Parity)) != nil || parity == (store.Parity{}) || file.Stat(&st) != nil || st.Mode&unix.S_IFMT != unix.S_IFREG || st.Mtim != n.Mtime {
		return nil // there is no seal to put back
	}
	blob, err := file.OpenToWrite()
	if err != nil {
		return err
	}
	defer blob.Close()
	lock, err := blob.Claim(backing.Claim{Holder: backing.ByJob, Kind: backing.Exclusive})
	if err != nil {
		return err
	}
	defer lock.Release()
	keeper, err := lock.Keep(time.Time{}, false)
	if err != nil {
		return err
	}
	s := store.New(store.Config{})
	defer s.Close()
	_, err = s.Rewrite(context.Background(), keeper, store.FileOptions{}, store.Goal{Parity: &parity}, func(float64) {})
	return errors.Join(err, blob.Sync(true))
}

// RestoreAttributes puts back the times, set-id bits, capabilities and seals that a killed Recompress
// left changed in dir, as its next run would. It is for a program that is about to mount dir.
func RestoreAttributes(dir string) error {
	t, err := openRoot(dir, "")
	if err != nil {
		return nil // whoever uses dir next says why it cannot
	}
	defer t.Close()
	left, _ := t.findWork()
	if left.work == nil || left.start != nil || left.work.kind != recompressJob || left.work.hasJournal() || t.lock() != nil {
		return nil
	}
	if _, err := t.stat(left.work.name); err != nil {
		return nil // the job was still running, and has ended
	}
	return left.work.applyNotes()
}
