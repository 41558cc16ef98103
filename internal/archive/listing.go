package archive

import (
	"fmt"
	"iter"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive/bundle"
)

// Name is an entry as far as a listing alone knows it.
type Name struct {
	Name string
	ID   uint64
	Kind uint32
}

// Names gives a listing in the order of its names' bytes. Listing 0 is empty.
func (a *Archive) Names(listing uint64) iter.Seq2[Name, error] {
	return func(yield func(Name, error) bool) {
		if listing == 0 {
			return
		}
		for record, err := range a.catalogue.Scan(entryKey(listing, ""), entryKey(listing+1, "")) {
			var e Entry
			_, name := numberIn(record.Key)
			if err == nil {
				e, _, err = decodeEntry(record.Value)
			}
			if err == nil && !a.MayHold(name) {
				err = fmt.Errorf("%w: a listing holds the name %q", ErrDamaged, name)
			}
			if !yield(Name{name, e.ID, e.Kind()}, err) || err != nil {
				return
			}
		}
	}
}

// HasNames reports whether a listing holds any.
func (a *Archive) HasNames(listing uint64) (bool, error) {
	for _, err := range a.Names(listing) {
		return err == nil, err
	}
	return false, nil
}

// LookUp returns nil if the listing lacks the name. It ignores capitals where the filesystem does.
func (a *Archive) LookUp(listing uint64, name string) (*Entry, error) {
	if listing == 0 || !a.MayHold(name) {
		return nil, nil
	}
	e, err := a.lookUpExact(listing, name)
	if e != nil || err != nil || !a.ignoresCase {
		return e, err
	}
	other, err := a.otherSpelling(listing, name)
	if other == "" {
		return nil, err
	}
	return a.lookUpExact(listing, other)
}

func (a *Archive) otherSpelling(listing uint64, name string) (string, error) {
	if !a.ignoresCase {
		return "", nil
	}
	wanted := a.Spelling(name)
	for other, err := range a.Names(listing) {
		if err != nil {
			return "", err
		} else if other.Name != name && a.Spelling(other.Name) == wanted {
			return other.Name, nil
		}
	}
	return "", nil
}

func (a *Archive) lookUpExact(listing uint64, name string) (*Entry, error) {
	value, err := a.catalogue.Get(entryKey(listing, name))
	if value == nil {
		return nil, err
	}
	named, reference, err := decodeEntry(value)
	e := &named
	if err == nil && reference {
		e, err = a.Inode(named.ID)
	}
	switch {
	case err != nil:
		return nil, err
	case e == nil || e.Kind() != named.Kind() || e.Copied && !reference || !e.IsDir() && (e.Links == 0 || e.Links > 1 && !reference),
		e.IsDir() && (!reference || e.ID == TopListing || e.Dir != listing || e.Name != name):
		return nil, fmt.Errorf("%w: the entry %q does not fit its inode", ErrDamaged, name)
	}
	e.Dir, e.Name = listing, name
	return e, nil
}

// Inode returns one that has a record of its own, as directories and copied files do, or nil.
func (a *Archive) Inode(id uint64) (*Entry, error) {
	value, err := a.catalogue.Get(inodeKey(id))
	if value == nil && err == nil && id == TopListing {
		return &Entry{Name: ".", Inode: Inode{ID: TopListing, Mode: unix.S_IFDIR}, indirect: true}, nil
	} else if value == nil {
		return nil, err
	}
	return decodeInode(id, value)
}

func decodeInode(id uint64, value []byte) (*Entry, error) {
	e, reference, err := decodeEntry(value)
	if err != nil {
		return nil, err
	} else if reference || e.ID != id {
		return nil, fmt.Errorf("%w: the inode %d holds another", ErrDamaged, id)
	}
	e.indirect = true
	return &e, nil
}

// RealDirs gives the listings that a marker should lead to, but for the top's. Each has the path of that marker, as last known, for its Name.
func (a *Archive) RealDirs() iter.Seq2[*Entry, error] {
	return func(yield func(*Entry, error) bool) {
		for record, err := range a.catalogue.Scan(inodeKey(TopListing+1), after(inodePrefix)) {
			var e *Entry
			if err == nil {
				id, _ := numberIn(record.Key)
				e, err = decodeInode(id, record.Value)
			}
			if err != nil {
				yield(nil, err)
				return
			} else if e.IsDir() && e.Dir == 0 && !yield(e, nil) {
				return
			}
		}
	}
}

// Bundle returns what the catalogue says of one.
func (a *Archive) Bundle(number uint64) (bundle.Info, error) {
	value, err := a.catalogue.Get(numbered(bundlePrefix, number))
	if err != nil {
		return bundle.Info{}, err
	} else if value == nil {
		return bundle.Info{}, fmt.Errorf("%w: it has no bundle %d", ErrDamaged, number)
	}
	return decodeBundle(number, value)
}

// Bundles lists them by number.
func (a *Archive) Bundles() (all []bundle.Info, _ error) {
	for record, err := range a.catalogue.Scan(bundlePrefix, after(bundlePrefix)) {
		if err != nil {
			return nil, err
		}
		number, _ := numberIn(record.Key)
		info, err := decodeBundle(number, record.Value)
		if err != nil {
			return nil, err
		}
		all = append(all, info)
	}
	return all, nil
}
