package tree

import (
	"errors"
	"fmt"
	"os"
	"path"
	"regexp"
	"strconv"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// jobKind names the job that a work directory belongs to.
type jobKind string

const (
	packJob       jobKind = "pack"
	unpackJob     jobKind = "unpack"
	recompressJob jobKind = "recompress"
	fillJob       jobKind = "fill"  // a copy into a directory that was empty
	mergeJob      jobKind = "merge" // a copy into one that was not
	startJob      jobKind = "start" // empty, and there while an in-place job makes its journal
)

// opposite is the job that undoes k, or "" if k never leaves a tree part plain and part blobs.
func (k jobKind) opposite() jobKind {
	switch k {
	case packJob:
		return unpackJob
	case unpackJob:
		return packJob
	}
	return ""
}

// advice tells how to go on from an unfinished job.
func (k jobKind) advice() string {
	if k.opposite() == "" {
		return "to finish it, run again: " + k.command()
	}
	return "to finish it, run again: " + k.command() + "; to undo it, run: " + k.opposite().command()
}

func (k jobKind) command() string {
	switch k {
	case packJob, unpackJob:
		return "lz78fs " + string(k) + " --in-place"
	case recompressJob:
		return "lz78fs recompress"
	}
	return "the lz78fs command that was copying into it"
}

// workName holds the top directory's modification time, which making the work
// directory changes, so that no kill can fall between the two.
var workName = regexp.MustCompile(`^\.lz78fs-job\.(pack|unpack|recompress|fill|merge|start)\.(-?\d{1,18})\.(\d{9})$`)

// workDir holds a job's files in progress, at the top of the tree that it writes to.
type workDir struct {
	root     *treeRoot
	name     string
	kind     jobKind
	topMtime unix.Timespec
}

func parseWorkName(name string) (workDir, bool) {
	parts := workName.FindStringSubmatch(name)
	if parts == nil {
		return workDir{}, false
	}
	// The pattern admits only numbers that fit.
	seconds, _ := strconv.ParseInt(parts[2], 10, 64)
	nanoseconds, _ := strconv.ParseInt(parts[3], 10, 64)
	return workDir{name: name, kind: jobKind(parts[1]), topMtime: unix.Timespec{Sec: seconds, Nsec: nanoseconds}}, true
}

func (t *treeRoot) makeWork(kind jobKind) (*workDir, error) {
	e, err := t.stat(".")
	if err != nil {
		return nil, err
	}
	return t.makeWorkAsOf(kind, e.stat.Mtim)
}

func (t *treeRoot) makeWorkAsOf(kind jobKind, topMtime unix.Timespec) (*workDir, error) {
	w := &workDir{root: t, kind: kind, topMtime: topMtime, name: fmt.Sprintf(".lz78fs-job.%s.%d.%09d", kind, topMtime.Sec, topMtime.Nsec)}
	if err := t.Mkdir(w.name, 0o700); err != nil {
		return nil, fmt.Errorf("making a work directory in %s: %w", t.Name(), errors.Unwrap(err))
	}
	return w, t.SyncDir(".")
}

// makeJournaledWork keeps a start directory until the journal exists. A work directory
// that has neither thus belongs to a job that had finished, and deleted its journal.
func (t *treeRoot) makeJournaledWork(kind jobKind, start *workDir) (w *workDir, err error) {
	if start == nil {
		if start, err = t.makeWork(startJob); err != nil {
			return nil, err
		}
	}
	if w, err = t.makeWorkAsOf(kind, start.topMtime); err == nil {
		err = w.put(journalName, "")
	}
	if err == nil {
		err = t.Remove(start.name)
	}
	if err == nil {
		return w, t.SyncDir(".")
	}
	_, undoErr := t.claimWork()
	if undoErr == nil {
		undoErr = start.remove()
	}
	return nil, errors.Join(fmt.Errorf("starting a journal in %s: %w", t.Name(), err), undoErr)
}

func (w *workDir) hasJournal() bool {
	_, err := w.root.stat(path.Join(w.name, journalName))
	return !errors.Is(err, os.ErrNotExist)
}

// put makes a small file in the work directory, durably.
func (w *workDir) put(name, content string) error {
	f, err := w.root.open(path.Join(w.name, name), unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL)
	if err != nil {
		return err
	}
	_, err = f.WriteAt([]byte(content), 0)
	err = errors.Join(err, f.Sync(true))
	f.Close()
	return errors.Join(err, w.root.SyncDir(w.name))
}

// remove ends the job, whose files must all be closed. All that it did is durable first.
func (w *workDir) remove() error {
	if err := w.root.Dir.SyncVolume(); err != nil {
		return fmt.Errorf("%s: %w", w.root.Name(), err)
	}
	var err error
	// A filesystem may learn of a close only later, and keep the deleted file until then.
	backing.Retry(backing.CloseWait, func() bool {
		if err = w.sweep(); err == nil {
			err = w.root.removeIfThere(path.Join(w.name, journalName))
		}
		if err == nil {
			err = w.root.Remove(w.name)
		}
		return !errors.Is(err, unix.ENOTEMPTY) && !errors.Is(err, unix.EBUSY) && !w.root.HidesAnyIn(w.name)
	})
	if err != nil {
		return err
	}
	return errors.Join(w.root.SetModTime(".", w.topMtime), w.root.SyncDir("."))
}
