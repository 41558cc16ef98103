package tree

import (
	"errors"
	"maps"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// hiddenWait is short, as a hidden file may be another program's, or have been there for years.
const hiddenWait = 2 * time.Second

// enterDir saves a directory's time and mode before the job first changes them.
func (r *replacer) enterDir(name string) error {
	r.dirsMu.Lock()
	defer r.dirsMu.Unlock()
	dir, err := r.source.stat(name)
	if err == nil && !r.isSaved(name) {
		err = r.saveDir(dir)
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

func (r *replacer) isSaved(name string) bool {
	_, saved := r.dirs[name]
	return saved
}

func stateOf(dir entry) dirState {
	return dirState{Mode: dir.stat.Mode &^ unix.S_IFMT, Mtime: dir.stat.Mtim}
}

func (r *replacer) saveDir(dir entry) error {
	saved := savedDir{Path: []byte(dir.path), dirState: stateOf(dir)}
	// A pool may have to make the whole path on another of its disks.
	for name := backing.Parent(dir.path); r.source.Dir.RenameTouchesAncestors() && name != "." && !r.isSaved(name); name = backing.Parent(name) {
		above, err := r.source.stat(name)
		if err != nil {
			return err
		}
		saved.Above = append(saved.Above, stateOf(above))
	}
	err := r.journal.add(record{Dir: &saved})
	if err == nil {
		r.remember(saved)
	}
	return err
}

func (r *replacer) remember(saved savedDir) {
	name := string(saved.Path)
	r.dirs[name] = saved.dirState
	for _, state := range saved.Above {
		name = backing.Parent(name)
		r.dirs[name] = state
	}
}

func (t *treeRoot) chmod(name string, mode uint32) error {
	return t.With(name, unix.O_PATH|unix.O_DIRECTORY, func(dir backing.File) error { return dir.Chmod(mode &^ unix.S_IFMT) })
}

func (r *replacer) restoreDirs() {
	deadline := time.Now().Add(hiddenWait)
	// In order, as a deep path is quick to reach only from its neighbours.
	for _, name := range slices.Sorted(maps.Keys(r.dirs)) {
		saved := r.dirs[name]
		// An original that lingers under a hidden name moves the time again when it goes.
		backing.Retry(time.Until(deadline), func() bool { return !r.source.HidesAnyIn(name) })
		dir, err := r.source.stat(name)
		if errors.Is(err, os.ErrNotExist) {
			continue
		}
		if err == nil && saved.Mode&unix.S_IWUSR == 0 && dir.stat.Mode&unix.S_IWUSR != 0 {
			err = r.source.chmod(name, saved.Mode)
		}
		if err = errors.Join(err, r.source.SetModTime(name, saved.Mtime)); err == nil && !r.source.Dir.SyncsAsAWhole() {
			err = r.source.SyncDir(name)
		}
		r.fail(name, err)
	}
}
