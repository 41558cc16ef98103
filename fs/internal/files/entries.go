package files

import (
	"errors"

	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/names"
	"lz78fs/internal/backing"
)

// Dir is a directory that is open for the length of a request. Those of its methods that
// return a File count one lookup of it, and fill st as Stat does.
type Dir struct {
	*File
	Backing backing.File
}

// WithDir is With for a directory.
func (f *File) WithDir(use func(Dir) error) error {
	return f.With(func(dir backing.File, _ *unix.Stat_t) error { return use(Dir{f, dir}) })
}

// LookUp finds the file that has a name.
func (d Dir) LookUp(name string, st *unix.Stat_t) (*File, error) {
	n, err := d.set.Names.LookUp(d.link(name), d.Backing, st)
	return d.found(n, err, name, st)
}

func (d Dir) found(n *names.Node, err error, name string, st *unix.Stat_t) (*File, error) {
	if err != nil {
		return nil, err
	}
	f := d.set.of(n)
	if err := f.statEntry(d.Backing, name, st); err != nil {
		d.set.Names.Forget(n, 1)
		return nil, err
	}
	return f, nil
}

// The rest run as part of a Change of the directory.

// despiteDeletions waits for just-deleted files before it calls the disk full.
func (d Dir) despiteDeletions(create func() error) error {
	err := create()
	if backing.IsFull(err) && d.set.Names.AwaitDeletions() {
		return create()
	}
	return err
}

// Make runs create, which gives the name to anything but an open file.
func (d Dir) Make(name string, st *unix.Stat_t, create func() error) (*File, error) {
	if err := d.despiteDeletions(create); err != nil {
		return nil, err
	} else if err := d.namesChanged(d.Backing); err != nil {
		return nil, err
	}
	n, err := d.set.Names.LookUpNew(d.link(name), d.Backing, st)
	f, err := d.found(n, err, name, st)
	if err == nil {
		f.syncLater()
	}
	return f, err
}

// Link gives old another name.
func (d Dir) Link(old *File, name string, st *unix.Stat_t) (*File, error) {
	if err := old.With(func(file backing.File, _ *unix.Stat_t) error { return d.Backing.Link(file, name) }); err != nil {
		return nil, err
	}
	old.KernelView.ChangedByUser()
	if err := d.namesChanged(d.Backing); err != nil {
		return nil, err
	}
	n, err := d.set.Names.Linked(old.Node, d.link(name), d.Backing, st)
	return d.found(n, err, name, st)
}

// Create runs create, which makes and opens a regular file of this name, or of none if it is empty.
// appending says that the file is likely to grow by small changes.
func (d Dir) Create(name string, appending bool, st *unix.Stat_t, create func() (backing.File, error)) (*Handle, error) {
	s, l := d.set, names.Link{}
	var file backing.File
	err := d.despiteDeletions(func() (err error) {
		file, err = create()
		return err
	})
	if err != nil {
		return nil, err
	}
	lock, err := s.claim(file, backing.Claim{Kind: backing.Exclusive, Wait: backing.WriterWait, IsNew: true})
	if err = errors.Join(err, file.Stat(st), d.namesChanged(d.Backing)); err == nil && st.Size > 0 {
		err = unix.EEXIST // another host wrote to it before we had the lock
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	d.Backing.ExpectMoreNames()
	if name != "" {
		l = d.link(name)
	}
	f := s.of(s.Names.AddNew(l, d.Volume, st))
	f.mu.Lock()
	f.noteIfNoXattrs(file)
	f.mu.Unlock()
	f.present(st)
	return f.openCreated(file, lock, appending), nil
}

func (f *File) openCreated(file backing.File, lock *backing.BlobLock, appending bool) *Handle {
	f.opening.Lock()
	defer f.opening.Unlock()
	o, options := f.newOpenFile(file), f.storeOptions()
	o.blob.lock.Store(lock)
	options.Appending = appending
	o.Content = f.set.Store.Create(o.blob, options, f.set.config.Policy(f))
	h := f.attach(o, true)
	if f.Volume.MayHaveTwins() {
		f.set.joinWritersAtOnce(h)
	}
	return h
}

// Remove deletes a name.
func (d Dir) Remove(name string, isDir bool) error {
	victim := d.set.of(d.set.Names.Child(d.link(name)))
	if err := victim.losingName(func() error { return d.set.Names.Remove(d.link(name), d.Backing, isDir) }); err != nil {
		return err
	}
	return d.namesChanged(d.Backing)
}

// Rename takes the flags of renameat2.
func (d Dir) Rename(name string, to Dir, newName string, flags uint) error {
	s, oldLink, newLink := d.set, d.link(name), to.link(newName)
	moved, replaced := s.of(s.Names.Child(oldLink)), s.of(s.Names.Child(newLink))
	moved.awaitReleasesUnder()
	moved.awaitRelease(false)
	if err := replaced.losingName(func() error { return s.Names.Rename(oldLink, d.Backing, newLink, to.Backing, flags) }); err != nil {
		return err
	}
	to.syncLater()
	if moved != nil {
		moved.KernelView.ChangedByUser()
	}
	return errors.Join(to.namesChanged(to.Backing), d.namesChanged(d.Backing))
}

// losingName runs remove, which takes a name from f. f may be nil.
func (f *File) losingName(remove func() error) error {
	if f == nil || !f.IsRegular() {
		return remove()
	}
	f.awaitRelease(true)
	f.syncBeforeRemoval()
	if !f.Volume.WantsClosedFiles() {
		defer f.KernelView.ChangedByUser()
		return remove()
	}
	// The daemon must not open it meanwhile.
	f.mu.Lock()
	defer f.mu.Unlock()
	err := remove()
	if f.KernelView.ChangedByUser(); err == nil {
		f.lostName = true
	}
	return err
}
