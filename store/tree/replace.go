package tree

import (
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// replacer swaps a tree's files for converted ones, so that a kill at any
// point leaves every name with one whole version, and the journal says which.
type replacer struct {
	*job
	work    *workDir
	journal *journal
	// done holds the paths that earlier runs converted, with the settings they used.
	done map[string]string
	// pending is set if a replacement stopped halfway, and the next run must finish it.
	pending atomic.Bool

	dirsMu sync.Mutex
	dirs   map[string]savedDir
}

// resume reads the journal, and finishes the renames that a kill interrupted.
func (r *replacer) resume() error {
	journal, records, err := r.work.openJournal()
	if err != nil {
		return err
	}
	r.journal = journal
	for _, record := range records {
		switch {
		case record.Dir != nil:
			r.dirs[string(record.Dir.Path)] = *record.Dir
		case record.Cancel != nil:
			delete(r.done, string(record.Cancel))
		case record.Replace != nil:
			for _, name := range record.Replace.Paths {
				r.done[string(name)] = record.Replace.Settings
			}
		}
	}
	leftovers, err := r.source.names(r.work.name)
	if err != nil {
		return err
	}
	for _, record := range records {
		if swap := record.Replace; swap != nil && slices.Contains(leftovers, swap.Temporary) {
			swap.Paths = slices.DeleteFunc(swap.Paths, func(name []byte) bool {
				_, stands := r.done[string(name)]
				return !stands
			})
			cancelled, err := r.install(*swap)
			if r.pending.Load() {
				return err
			}
			for _, name := range cancelled {
				delete(r.done, name)
			}
		}
	}
	return r.work.sweep(journalName)
}

// replace converts one inode under all its names.
func (r *replacer) replace(file inode, src *os.File, c conversion, settings string) error {
	// A mount on another host holds this lock on what it is writing.
	if err := descriptor(src).LockIfAble(false, 0); err != nil {
		return err
	}
	dst, temporary, err := r.work.create()
	if err != nil {
		return err
	}
	defer release(dst)
	if err := r.build(file, dst, src, c); err != nil {
		return errors.Join(err, r.source.root.Remove(temporary))
	}
	swap := newReplacement(file, temporary, settings)
	if err := r.journal.add(record{Replace: &swap}); err != nil {
		// The record may have reached the disk, so the file must stay to say "not yet".
		r.pending.Store(true)
		return err
	}
	if _, err := r.install(swap); err != nil {
		return err
	}
	if uint64(len(file.paths)) < uint64(file.stat.Nlink) {
		r.observer.Noted(r.source.show(file.path), "its hard links outside this tree keep the unconverted file")
	}
	r.count(file.entry, dst)
	return nil
}

func (r *replacer) build(file inode, dst, src *os.File, c conversion) error {
	if err := r.convert(c, file.meter, dst, src); err != nil {
		return err
	}
	if err := copyMetadata(dst, src, &file.stat, true); err != nil {
		return err
	}
	if err := errors.Join(dst.Sync(), r.source.syncDir(r.work.name)); err != nil {
		return err
	}
	var now unix.Stat_t
	if err := unix.Fstat(int(src.Fd()), &now); err != nil || now.Ctim == file.stat.Ctim {
		return err
	}
	return errChanged
}

// install renames the temporary file over each path that still holds the
// original. The last rename takes its name away, which marks the whole as done.
func (r *replacer) install(swap replacement) (cancelled []string, err error) {
	temporary := path.Join(r.work.name, swap.Temporary)
	converted, err := r.source.stat(temporary)
	if err != nil {
		r.pending.Store(true)
		return nil, err
	}
	var failures []error
	for i, rawName := range swap.Paths {
		name := string(rawName)
		err := r.installAt(name, converted, swap, i == len(swap.Paths)-1)
		if err == nil {
			continue
		}
		failures, cancelled = append(failures, err), append(cancelled, name)
		if err := r.journal.add(record{Cancel: rawName}); err != nil {
			r.pending.Store(true)
			return nil, errors.Join(append(failures, err)...)
		}
	}
	if err := r.source.root.Remove(temporary); !errors.Is(err, os.ErrNotExist) {
		failures = append(failures, err)
	}
	return cancelled, errors.Join(failures...)
}

func (r *replacer) installAt(name string, converted entry, swap replacement, last bool) error {
	there, err := r.source.stat(name)
	switch {
	case err != nil || there.id() == converted.id():
		return err
	case !there.isRegular() || there.stat.Size != swap.Size || there.stat.Mtim != swap.Mtime:
		return errChanged
	}
	if err := r.enterDir(path.Dir(name)); err != nil {
		return err
	}
	from := converted.path
	if !last {
		from += ".link"
		if err := r.source.root.Link(converted.path, from); err != nil && !errors.Is(err, os.ErrExist) {
			return err
		}
	}
	err = r.source.root.Rename(from, name)
	if errors.Is(err, unix.EXDEV) {
		return fmt.Errorf("it is on another filesystem than %s; convert that one by itself", r.source.root.Name())
	}
	return err
}

// enterDir saves a directory's time and mode before the job first changes them.
func (r *replacer) enterDir(name string) error {
	r.dirsMu.Lock()
	defer r.dirsMu.Unlock()
	dir, err := r.source.stat(name)
	if err != nil {
		return err
	}
	if _, saved := r.dirs[name]; !saved {
		state := savedDir{Path: []byte(name), Mode: dir.stat.Mode &^ unix.S_IFMT, Mtime: dir.stat.Mtim}
		if err := r.journal.add(record{Dir: &state}); err != nil {
			return err
		}
		r.dirs[name] = state
	}
	if dir.stat.Mode&unix.S_IWUSR == 0 && dir.stat.Uid == uint32(os.Geteuid()) {
		return r.source.chmod(name, dir.stat.Mode|unix.S_IWUSR)
	}
	return nil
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
	for name, saved := range r.dirs {
		dir, err := r.source.stat(name)
		if errors.Is(err, os.ErrNotExist) {
			continue
		}
		if err == nil && saved.Mode&unix.S_IWUSR == 0 && dir.stat.Mode&unix.S_IWUSR != 0 {
			err = r.source.chmod(name, saved.Mode)
		}
		r.fail(name, errors.Join(err, r.source.setMtime(name, saved.Mtime)))
	}
}
