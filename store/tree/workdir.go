package tree

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path"
	"regexp"
	"strconv"

	"golang.org/x/sys/unix"
)

// jobKind names the job that a work directory belongs to.
type jobKind string

const (
	packJob       jobKind = "pack"
	unpackJob     jobKind = "unpack"
	recompressJob jobKind = "recompress"
	fillJob       jobKind = "fill"  // a copy into a directory that was empty
	mergeJob      jobKind = "merge" // a copy into one that was not
)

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
var workName = regexp.MustCompile(`^\.lz78fs-job\.(pack|unpack|recompress|fill|merge)\.(-?\d{1,18})\.(\d{9})$`)

// workDir holds a job's files in progress, at the top of the tree that it writes to.
type workDir struct {
	top      *top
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

func (t *top) names(dirPath string) ([]string, error) {
	dir, err := t.open(dirPath, unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", t.show(dirPath), err)
	}
	defer release(dir)
	return dir.Readdirnames(-1)
}

// findWork returns the work directory that an interrupted job left, or nil.
func (t *top) findWork() (found *workDir, empty bool, err error) {
	names, err := t.names(".")
	for _, name := range names {
		if w, ok := parseWorkName(name); ok {
			w.top = t
			return &w, false, nil
		}
	}
	return nil, len(names) == 0, err
}

func (w *workDir) unfinished() error {
	return fmt.Errorf("%s holds an unfinished job; to finish it, run again: %s", w.top.root.Name(), w.kind.command())
}

// HalfConverted returns an error that says how to go on, if an in-place job
// left dir part plain and part blobs.
func HalfConverted(dir string) error {
	t, err := openTop(dir)
	if err != nil {
		return nil // whoever uses dir next says why it cannot
	}
	defer t.close()
	if w, _, _ := t.findWork(); w != nil && (w.kind == packJob || w.kind == unpackJob) {
		return w.unfinished()
	}
	return nil
}

func (t *top) makeWork(kind jobKind) (*workDir, error) {
	e, err := t.stat(".")
	if err != nil {
		return nil, err
	}
	w := &workDir{top: t, kind: kind, topMtime: e.stat.Mtim}
	w.name = fmt.Sprintf(".lz78fs-job.%s.%d.%09d", kind, w.topMtime.Sec, w.topMtime.Nsec)
	if err := t.root.Mkdir(w.name, 0o700); err != nil {
		return nil, fmt.Errorf("making a work directory in %s: %w", t.root.Name(), errors.Unwrap(err))
	}
	return w, t.syncDir(".")
}

func (t *top) syncDir(name string) error {
	dir, err := t.open(name, unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return err
	}
	defer release(dir)
	// Some network filesystems have no such thing, and need none.
	if err := dir.Sync(); !errors.Is(err, unix.EINVAL) {
		return err
	}
	return nil
}

// create makes a file with a name that no earlier run has used.
func (w *workDir) create() (f *os.File, name string, err error) {
	name = path.Join(w.name, rand.Text())
	f, err = w.top.open(name, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL)
	return f, name, err
}

// sweep deletes all that the work directory holds, except keep.
func (w *workDir) sweep(keep string) error {
	names, err := w.top.names(w.name)
	for _, name := range names {
		if name != keep {
			err = errors.Join(err, w.top.root.Remove(path.Join(w.name, name)))
		}
	}
	return err
}

// remove ends the job. All that it did is durable first.
func (w *workDir) remove() error {
	if err := unix.Syncfs(int(w.top.lock.Fd())); err != nil {
		return fmt.Errorf("syncing %s: %w", w.top.root.Name(), err)
	}
	if err := errors.Join(w.sweep(""), w.top.root.Remove(w.name)); err != nil {
		return err
	}
	return errors.Join(w.top.setMtime(".", w.topMtime), w.top.syncDir("."))
}

// setMtime lets the time go if only the directory's owner could set it.
func (t *top) setMtime(name string, mtime unix.Timespec) error {
	err := t.at(name, func(dir int, base string) error {
		return unix.UtimesNanoAt(dir, base, []unix.Timespec{{Nsec: unix.UTIME_OMIT}, mtime}, unix.AT_SYMLINK_NOFOLLOW)
	})
	if errors.Is(err, unix.EPERM) {
		return nil
	}
	return err
}
