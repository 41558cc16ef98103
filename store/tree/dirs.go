package tree

import (
	"errors"
	"os"
	"path"
	"time"

	"golang.org/x/sys/unix"
)

// hiddenWait is short, as a hidden file may be another program's, or have been there for years.
const hiddenWait = 2 * time.Second

// enterDir saves a directory's time and mode before the job first changes them.
func (r *replacer) enterDir(name string) error {
	r.dirsMu.Lock()
	defer r.dirsMu.Unlock()
	dir, err := r.saveDir(name)
	// A pool may have to make the whole path on another of its disks.
	for above := path.Dir(name); err == nil && above != "." && r.source.mayBePool; above = path.Dir(above) {
		_, err = r.saveDir(above)
	}
	if err != nil {
		return err
	}
	if dir.stat.Mode&unix.S_IWUSR != 0 {
		return nil
	}
	// A share may know this user by another number.
	own, err := r.source.stat(r.work.name)
	if err != nil || dir.stat.Uid != own.stat.Uid {
		return err
	}
	return r.source.chmod(name, dir.stat.Mode|unix.S_IWUSR)
}

func (r *replacer) saveDir(name string) (entry, error) {
	dir, err := r.source.stat(name)
	if _, saved := r.dirs[name]; saved || err != nil {
		return dir, err
	}
	state := savedDir{Path: []byte(name), Mode: dir.stat.Mode &^ unix.S_IFMT, Mtime: dir.stat.Mtim}
	if err = r.journal.add(record{Dir: &state}); err == nil {
		r.dirs[name] = state
	}
	return dir, err
}

func (t *top) chmod(name string, mode uint32) error {
	dir, err := t.open(name, unix.O_PATH|unix.O_DIRECTORY)
	if err != nil {
		return err
	}
	defer release(dir)
	return unix.Chmod(procPath(dir), mode&^unix.S_IFMT)
}

func (r *replacer) restoreDirs() {
	deadline := time.Now().Add(hiddenWait)
	for name, saved := range r.dirs {
		// An original that lingers under a hidden name moves the time again when it goes.
		settle(deadline, func() bool { return !r.source.hidesAnyIn(name) })
		dir, err := r.source.stat(name)
		if errors.Is(err, os.ErrNotExist) {
			continue
		}
		if err == nil && saved.Mode&unix.S_IWUSR == 0 && dir.stat.Mode&unix.S_IWUSR != 0 {
			err = r.source.chmod(name, saved.Mode)
		}
		if err = errors.Join(err, r.source.setMtime(name, saved.Mtime)); err == nil && r.source.ignoresSyncfs {
			err = r.source.syncDir(name)
		}
		r.fail(name, err)
	}
}
