package tree

import (
	"errors"
	"io"
	"path"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/backing"
)

// Towards batchBytes, a byte that waits in memory counts as heldWeight of new content. A run takes runSize bytes.
const heldWeight, runSize = 8, 32

// arrival is a name of the source that is no directory, on its way into the archive.
type arrival struct {
	entry
	// rank is its place in the walk.
	rank int
	dir  *targetDir
	held presence

	// Once it is stored, it has either first or inode.
	first *firstName
	inode *archive.Inode
	runs  []bundle.Run
	fresh int64
}

func (p *importer) storeBatch(batch []*arrival) error {
	for _, file := range batch {
		err := p.ctx.Err()
		if err == nil {
			err = p.failUnlessFatal(file.path, p.storeName(file))
		}
		if err == nil && p.load >= batchBytes {
			err = p.nameStored()
		}
		if err != nil {
			return err
		}
	}
	return p.nameStored()
}

func (p *importer) storeName(file *arrival) (err error) {
	hint, m := file.id(), &meter{observer: p.observer}
	if file.first = p.firstNameOf(&p.links, file.entry); file.first == nil && file.isRegular() {
		m.share = file.stat.Size
	}
	defer m.reach(1)
	defer p.links.pass(hint)
	switch {
	case file.held != isAbsent:
		err = p.recogniseName(file, m)
	case file.first == nil:
		err = p.storeInode(file, m)
	case file.first.listing != 0:
		p.stored = append(p.stored, file)
	default:
		p.noteOnce(file.path, "another of its names is loose in the destination, so it is a separate copy; other such files are not named")
		file.first.spare, file.first = 0, nil
		err = p.storeInode(file, m)
	}
	if err == nil && file.first == nil {
		first := &firstName{path: file.path, spare: uint32(file.stat.Nlink) - 1}
		if file.held != isLoose {
			first.listing = file.dir.Listing
		}
		p.links.remember(hint, first)
	}
	return err
}

func (p *importer) storeInode(file *arrival, m *meter) (err error) {
	var n archive.Inode
	if file.isRegular() {
		n, err = p.storeContent(file, m)
	} else {
		n, err = p.inodeAt(&file.entry)
	}
	if err == nil {
		file.inode, p.stored = &n, append(p.stored, file)
		p.load += file.fresh + heldWeight*int64(recordSize(&n)+runSize*len(file.runs))
	}
	return err
}

func (p *importer) storeContent(file *arrival, m *meter) (n archive.Inode, err error) {
	src, err := p.openAndStat(&file.entry)
	if err != nil {
		return n, err
	}
	defer src.Close()
	if n, err = p.inodeOf(file.entry, src); err != nil {
		return n, err
	}
	if err := p.addContent(p.writer, backing.Join(file.dir.path, path.Base(file.path)), file, src, m); err != nil {
		return n, err
	}
	// The file is read only once, so its attributes must tell whether that gave one version.
	return n, p.source.unchanged(file.entry)
}

// addContent gives file its runs. src is that file, and name its path for salvage.
func (j *job) addContent(w *bundle.Writer, name string, file *arrival, src *handle, m *meter) error {
	plain, err := asPlain(j, src)
	if err != nil {
		return err
	}
	file.runs, file.fresh, err = w.Add(name, plain, m.add)
	ofSource, isOfSource := errors.AsType[*bundle.SourceError](err)
	switch {
	case !isOfSource:
		return fatal(err)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return errChanged
	}
	return ofSource.Err
}

// recogniseName accepts what has a file's name only if an earlier run could have made it, and gives it the file's attributes.
func (p *importer) recogniseName(file *arrival, m *meter) error {
	if file.held == isLoose {
		return p.recogniseLoose(file, m)
	}
	lookUp := func() (*archive.Entry, error) { return p.archive.LookUp(file.dir.Listing, path.Base(file.path)) }
	there, err := lookUp()
	if err != nil {
		return err
	} else if there == nil || there.Kind() != file.kind() {
		return errInTheWay
	}
	if file.first != nil {
		if first, _ := p.archive.LookUp(file.first.listing, path.Base(file.first.path)); first != nil && first.ID == there.ID {
			return nil // if that fails, so does the comparison
		}
	}
	n, err := p.inodeAt(&file.entry)
	switch {
	case err != nil:
		return err
	case n.Target != there.Target || n.Device != there.Device:
		return errInTheWay
	case file.isRegular():
		if err := p.compareArchived(file.entry, there, m); errors.Is(err, errDiffers) {
			return errInTheWay
		} else if err != nil {
			return err
		}
		p.skipped.Add(1)
	}
	if there.Copied {
		return nil // it was changed through a mount, and keeps the attributes that it got there
	}
	return p.renew(n, lookUp)
}

func (p *importer) compareArchived(e entry, there *archive.Entry, m *meter) error {
	src, err := p.openFile(e)
	if err != nil {
		return err
	}
	defer src.Close()
	if !there.Copied {
		return p.matches(conversion{from: asPlain, to: func(*job, *handle) (content, error) {
			return unopened{p.archive.Content(&there.Inode)}, nil
		}}, m, nil, src)
	}
	blob, err := p.top.open(p.archive.CopyPath(there.ID), unix.O_RDONLY)
	if err != nil {
		return err
	}
	defer blob.Close()
	return p.matches(packing(Packing{}), m, blob, src)
}

// unopened is archived content, which has nothing to close.
type unopened struct{ archive.Content }

func (unopened) Close() error { return nil }

func (p *importer) recogniseLoose(file *arrival, m *meter) error {
	there, err := p.loose.target.stat(file.path)
	switch {
	case err != nil:
	case there.kind() != file.kind():
		err = errInTheWay
	case file.isRegular():
		err = p.loose.copyRegular(&inode{entry: file.entry, meter: m}, true)
	default:
		err = p.loose.copySpecial(file.entry, there, true)
	}
	if err != nil {
		return err
	}
	return p.loose.copyMetadataOf(file.entry)
}
