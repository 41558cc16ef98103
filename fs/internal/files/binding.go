package files

import (
	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
)

// binding ties a directory to its listing.
type binding struct {
	// in is the archive that it lies under, or nil.
	in *openArchive
	archive.Directory
	// It holds for as long as these do: the Set's bindingEpoch, and the archive's count of Remarks.
	epoch, remarks uint64
}

func (f *File) knownBinding() *binding {
	if a := f.archived.Load(); a != nil {
		return &binding{in: a.in, Directory: archive.Directory{Listing: a.ID}}
	}
	b := f.binding.Load()
	if b == nil || b.epoch != f.set.bindingEpoch.Load() || b.in != nil && b.remarks != b.in.Remarks() {
		return nil
	}
	return b
}

// bound is bind for a directory that is not open.
func (f *File) bound() (b *binding, err error) {
	if b = f.knownBinding(); b != nil {
		return b, nil
	}
	err = f.WithDir(func(d Dir) (err error) {
		b, err = d.bind()
		return err
	})
	return b, err
}

func (d Dir) bind() (*binding, error) {
	if b := d.knownBinding(); b != nil {
		return b, nil
	}
	b := &binding{Directory: archive.Directory{Real: true}, epoch: d.set.bindingEpoch.Load()}
	own, err := d.ownArchive(d.Backing)
	if own != nil {
		b.in, b.Directory = own, archive.TopDirectory
	} else if parent := d.set.of(d.set.Names.Parent(d.Node)); err == nil && parent != nil && parent.Volume == d.Volume {
		err = d.bindUnder(parent, b)
	}
	if err != nil {
		return nil, err
	}
	if b.in != nil {
		b.remarks = b.in.Remarks()
	}
	d.binding.Store(b)
	return b, nil
}

func (d Dir) bindUnder(parent *File, b *binding) error {
	above, err := parent.bound()
	if err != nil || above.in == nil {
		return err
	}
	b.in = above.in
	b.Directory, err = b.in.Bind(above.Directory, b.in.pathOf(d.File), d.Backing)
	return err
}

// pathOf is empty for a file without a name.
func (in *openArchive) pathOf(f *File) string { return f.set.Names.PathFrom(in.top.Node, f.Node) }

// spot is a name in a directory, with what the archive has there.
type spot struct {
	in *openArchive // nil if there is none
	archive.Place
	// entry is nil unless the name is archived, and no loose one hides it.
	entry *archive.Entry
}

func (d Dir) spotOf(name string) (spot, error) {
	b, err := d.bind()
	if err != nil || b.in == nil {
		return spot{}, err
	} else if b.in.Hides(b.Directory, name) {
		return spot{}, unix.EPERM
	}
	p := spot{in: b.in, Place: archive.Place{Directory: b.Directory, Path: b.in.pathOf(d.File), Name: name}}
	if p.entry, err = b.in.LookUp(b.Listing, name); p.entry == nil || !b.Real {
		return p, err
	}
	kind, err := d.looseKind(name)
	if kind != 0 {
		p.entry = nil
	}
	return p, err
}

// looseKind is 0 if there is no such loose name.
func (d Dir) looseKind(name string) (uint32, error) {
	var st unix.Stat_t
	if !d.Backing.IsOpen() {
		return 0, nil
	} else if err := d.Backing.StatAt(name, &st); backing.IsOneOf(err, unix.ENOENT) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	return st.Mode & unix.S_IFMT, nil
}

// clear comes before a loose name is made, removed or moved at p.
func (d Dir) clear(p spot) error {
	if !d.Backing.IsOpen() {
		return notLooseError{d.File}
	} else if p.in == nil {
		return nil
	} else if isClear, err := p.in.IsClear(p.Place); isClear || err != nil {
		return err
	}
	return d.set.edit(p.in, func() error { return p.in.Uncover(p.Place) })
}

// clearName is clear for a name that is to be made, or for a file without one.
func (d Dir) clearName(name string) error {
	p, err := d.spotOf(name)
	if err != nil {
		return err
	} else if p.entry != nil {
		return unix.EEXIST
	}
	return d.clear(p)
}

// countSubdirectories adds the archived ones to the link count of a real directory, if the filesystem counts any.
func (f *File) countSubdirectories(st *unix.Stat_t) {
	if !f.set.hasArchives() || st.Nlink < 2 {
		return
	}
	// A failure is left for a listing to meet.
	if b, _ := f.bound(); b != nil && b.Listing != 0 {
		if dir, _ := b.in.Inode(b.Listing); dir != nil {
			count := uint64(st.Nlink) + uint64(dir.Links)
			if b.Listing == archive.TopListing {
				count-- // the archive's own
			}
			archive.SetLinks(&st.Nlink, max(count, 2))
		}
	}
}

// hasArchives reports whether the mount has ever met one.
func (s *Set) hasArchives() bool { return s.bindingEpoch.Load() > 0 }
