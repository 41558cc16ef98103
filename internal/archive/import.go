package archive

import (
	"fmt"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive/bundle"
)

// Import adds entries that were never loose, as one edit. It is for a job that has the archive to itself.
type Import struct{ batch *batch }

// NewImport records bundles, which are durable, for the runs of what is added.
func (a *Archive) NewImport(bundles []bundle.Info) (*Import, error) {
	return &Import{a.newBatch()}, a.addBundles(bundles)
}

// Listing returns that of the directory at path, which is marked first if it is real. It comes before any Add.
func (a *Archive) Listing(path string) (uint64, error) {
	d, err := a.Resolve(path)
	if err != nil || d.Listing != 0 {
		return d.Listing, err
	}
	p := Place{Directory: d, Path: path, Name: "-"}
	err = a.prepareToAdd(&p)
	return p.Listing, err
}

// Add gives a new inode a name that is free, both in the listing and among the loose ones. A directory's ID is its listing.
func (i *Import) Add(listing uint64, name string, n Inode, runs []bundle.Run) (*Entry, error) {
	if err := i.requireFit(name); err != nil {
		return nil, err
	} else if len(runs) > bundle.MaxRuns {
		return nil, unix.EFBIG
	}
	n.Copied = false
	own := i.batch.newInode(n)
	i.batch.setRuns(own, runs)
	return i.batch.addName(listing, name, own), i.batch.err
}

// Link gives another name to what an Add or a LookUp has returned since the last Apply.
func (i *Import) Link(listing uint64, name string, e *Entry) error {
	if err := i.requireFit(name); err != nil {
		return err
	} else if e.IsDir() {
		return unix.EPERM
	}
	i.batch.addName(listing, name, e)
	return i.batch.err
}

func (i *Import) requireFit(name string) error {
	if !i.batch.MayHold(name) {
		return fmt.Errorf("its name is reserved: %w", unix.EPERM)
	}
	return nil
}

// Apply makes the edit, which should have at most some thousand names. It is durable after the next step.
func (i *Import) Apply() error {
	a := i.batch.Archive
	err := i.batch.apply()
	i.batch, a.lastAdded = a.newBatch(), a.Sequence()
	return err
}
