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

// WithDir is With for a directory. One that is archived has no Backing.
func (f *File) WithDir(use func(Dir) error) error {
	if f.stored() != nil {
		return use(Dir{File: f})
	}
	return f.With(func(dir backing.File, _ *unix.Stat_t) error { return use(Dir{f, dir}) })
}

// LookUp finds the file that has a name.
func (d Dir) LookUp(name string, st *unix.Stat_t) (*File, error) {
	if !d.Backing.IsOpen() {
		return d.LookUpArchived(name, st)
	} else if hidden, err := d.Hides(name); hidden || err != nil {
		return nil, orNotFound(err)
	}
	n, err := d.set.Names.LookUp(d.link(name), d.Backing, st)
	if errors.Is(err, unix.ENOENT) {
		return d.LookUpArchived(name, st)
	}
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
	if err := d.clearName(name); err != nil {
		return nil, err
	} else if err := d.despiteDeletions(create); err != nil {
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
	// A copy that has lost its archived names may still have loose ones.
	if a := old.archived.Load(); a != nil && (!a.Copied || !a.Removed) {
		return d.linkArchived(a, name, st)
	} else if err := d.clearName(name); err != nil {
		return nil, err
	} else if err := old.With(func(file backing.File, _ *unix.Stat_t) error { return d.Backing.Link(file, name) }); err != nil {
		return nil, err
	}
	old.KernelView.ChangedByUser()
	if err := d.namesChanged(d.Backing); err != nil {
		return nil, err
	}
	n, err := d.set.Names.Linked(old.Node, d.link(name), d.Backing, st)
	return d.found(n, err, name, st)
}

func (d Dir) linkArchived(old *archived, name string, st *unix.Stat_t) (*File, error) {
	p, err := d.spotOf(name)
	if err != nil {
		return nil, err
	} else if p.in != old.in {
		return nil, unix.EXDEV
	}
	if err := d.set.edit(p.in, func() error {
		if kind, err := d.looseKind(name); kind != 0 || err != nil {
			return errors.Join(err, unix.EEXIST)
		}
		return p.in.Link(&old.Entry, p.Place)
	}); err != nil {
		return nil, err
	}
	return d.LookUpArchived(name, st)
}

// Create runs create, which makes and opens a regular file of this name, or of none if it is empty.
// appending says that the file is likely to grow by small changes.
func (d Dir) Create(name string, appending bool, st *unix.Stat_t, create func() (backing.File, error)) (*Handle, error) {
	s, l := d.set, names.Link{}
	if err := d.clearName(name); err != nil {
		return nil, err
	}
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
