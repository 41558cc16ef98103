package tree

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/backing"
)

// maxEditSize is some thousand names, in bytes. Each edit costs a share two round trips.
const maxEditSize = 512 << 10

// fatalError is a failure of the archive, after which no other file would fare better.
type fatalError struct{ error }

func (e fatalError) Unwrap() error { return e.error }

func fatal(err error) error {
	if err == nil {
		return nil
	}
	return fatalError{err}
}

func (j *job) failUnlessFatal(path string, err error) error {
	if _, isFatal := errors.AsType[fatalError](err); isFatal || backing.IsFull(err) {
		return err
	}
	j.fail(path, err)
	return nil
}

// inodeAt also makes e describe what it opened.
func (p *importer) inodeAt(e *entry) (archive.Inode, error) {
	src, err := p.source.open(e.path, unix.O_PATH)
	if err != nil {
		return archive.Inode{}, err
	}
	defer src.Close()
	kind := e.kind()
	if err := src.Stat(&e.stat); err != nil {
		return archive.Inode{}, err
	} else if e.kind() != kind {
		return archive.Inode{}, errChanged
	}
	return p.inodeOf(*e, src)
}

// inodeOf gives what the archive can keep of e, and notes once what it cannot. As with cp -a, a user who may not give files away keeps them.
func (p *importer) inodeOf(e entry, src *handle) (archive.Inode, error) {
	n, err := archive.InodeOf(src.File, &e.stat)
	if n.Ctime = p.ctime; err != nil || p.archive.CanKeep(n) {
		return n, err
	}
	kept, lost := p.archive.Trusted(n), "mode"
	if !p.archive.CanKeep(kept) {
		kept.UID, kept.GID = p.owner.Uid, p.owner.Gid
	}
	switch {
	case !p.archive.CanKeep(kept) || kept.Device != n.Device:
		return n, fmt.Errorf("only root's archive holds devices: %w", unix.EPERM)
	case len(kept.Xattrs) < len(n.Xattrs):
		lost = "capabilities or trusted attributes"
	case kept.UID != n.UID || kept.GID != n.GID:
		lost = "owner"
	}
	if kept.UID != n.UID || kept.GID != n.GID {
		kept.Mode &^= backing.SetIDBits
	}
	if lost != "owner" || os.Geteuid() == 0 {
		p.noteOnce(e.path, "the destination does not keep its "+lost+"; other such files are not named")
	}
	return kept, nil
}

// recordSize is a rough bound on the bytes that an inode and its name take in an edit.
func recordSize(n *archive.Inode) int {
	size := 128 + len(n.Target)
	for _, x := range n.Xattrs {
		size += len(x.Name) + len(x.Value)
	}
	return size
}

func (p *importer) addName(dir *targetDir, name string, n archive.Inode, runs []bundle.Run) (*archive.Entry, error) {
	added, err := p.edit.Add(dir.Listing, name, n, runs)
	if err != nil {
		return nil, fatal(err)
	}
	return added, p.growEdit(&n)
}

func (p *importer) growEdit(n *archive.Inode) error {
	if p.editSize += recordSize(n); p.editSize < maxEditSize {
		return nil
	}
	return p.applyEdit()
}

// applyEdit comes before any other change of the catalogue, and before what the edit adds is looked up.
func (p *importer) applyEdit() error {
	p.editSize = 0
	return fatal(p.edit.Apply())
}

// renew gives the attributes of n to an entry that was there before this run.
func (p *importer) renew(n archive.Inode, lookUp func() (*archive.Entry, error)) error {
	e, err := lookUp()
	if e == nil || e.Mode == n.Mode && e.UID == n.UID && e.GID == n.GID && e.Mtime == n.Mtime && slices.Equal(e.Xattrs, n.Xattrs) {
		return err
	} else if err := p.applyEdit(); err != nil {
		return err
	} else if e, err = lookUp(); e == nil {
		return err
	}
	return fatal(p.archive.Update(e, func(own *archive.Inode) {
		own.Mode, own.UID, own.GID, own.Atime, own.Mtime, own.Xattrs = n.Mode, n.UID, n.GID, n.Atime, n.Mtime, n.Xattrs
	}))
}

// nameStored makes the bundles durable, and then the names of the files in them.
func (p *importer) nameStored() error {
	bundles, err := p.writer.Flush()
	if err = cmp.Or(err, p.applyEdit()); err != nil {
		return err
	} else if p.edit, err = p.archive.NewImport(bundles); err != nil {
		return err
	} else if len(bundles) > 0 {
		p.ratio = ratioOf(bundles)
	}
	// In the order of the walk, numbers rise along a listing, which the catalogue stores in fewer bytes.
	slices.SortFunc(p.stored, func(a, b *arrival) int { return cmp.Compare(a.rank, b.rank) })
	if err := p.nameInodes(); err != nil {
		return err
	} else if err := p.nameLinks(); err != nil {
		return err
	} else if err := p.archive.Sync(); err != nil {
		return err
	}
	for _, file := range p.stored {
		if file.inode != nil && file.isRegular() {
			p.count(file.entry, entry{})
		}
		file.inode, file.runs = nil, nil // its batch still has it
	}
	p.stored, p.load = nil, 0
	return nil
}

func (p *importer) nameInodes() error {
	for _, file := range p.stored {
		if file.inode == nil {
			continue
		}
		file.inode.Blocks = p.ratio.blocksOf(file.runs)
		if _, err := p.addName(file.dir, path.Base(file.path), *file.inode, file.runs); err != nil {
			return err
		}
	}
	return p.applyEdit()
}

func (p *importer) nameLinks() error {
	for _, file := range p.stored {
		if file.first == nil {
			continue
		}
		first, err := p.archive.LookUp(file.first.listing, path.Base(file.first.path))
		if first == nil {
			return cmp.Or(err, archive.ErrDamaged)
		} else if err := p.edit.Link(file.dir.Listing, path.Base(file.path), first); err != nil {
			return err
		} else if err := p.growEdit(&first.Inode); err != nil {
			return err
		}
	}
	return p.applyEdit()
}
