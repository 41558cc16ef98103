package tree

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"github.com/zeebo/xxh3"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/bundle"
)

// bundledContent reads an archived file from its bundles.
type bundledContent struct {
	archive.Content
	file entry
}

func contentOf(file entry) bundledContent {
	return bundledContent{file.domain.Content(&file.archived.Inode), file}
}

func (b bundledContent) ReadAt(p []byte, offset int64) (int, error) {
	b.file.domain.reloading.RLock()
	defer b.file.domain.reloading.RUnlock()
	return b.Content.ReadAt(p, offset)
}

// Close fails unless the archive has kept the file all along. Otherwise its bytes may have been reclaimed, and read as zeros.
func (b bundledContent) Close() error {
	d, was := b.file.domain, b.file.archived
	if d.version() == b.file.version {
		return nil
	}
	now, err := d.LookUp(was.Dir, was.Name)
	if err == nil && (now == nil || now.ID != was.ID || now.Copied || now.Size != was.Size) {
		return errChanged
	}
	return err
}

// eachRun is for a bundled regular file.
func (e *entry) eachRun(use func(bundle.Run) error) error {
	for run, err := range contentOf(*e).Runs(0) {
		if err == nil {
			err = use(run)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// maxPostponed bounds the files that wait to be read in the order of their bundles, at about 600 bytes each.
const maxPostponed = 1 << 17

type postponed struct {
	inode
	first bundle.Run
}

func postpone(file inode) postponed {
	for run, err := range contentOf(file.entry).Runs(0) {
		if err == nil { // or reading it meets the failure again
			return postponed{file, run}
		}
	}
	return postponed{inode: file}
}

func sortByBundle(files []postponed) {
	slices.SortFunc(files, func(a, b postponed) int {
		return cmp.Or(cmp.Compare(a.domain.device, b.domain.device), cmp.Compare(a.first.Bundle, b.first.Bundle), cmp.Compare(a.first.Offset, b.first.Offset))
	})
}

// unpackOnce is convert for content that is not worth decoding twice. What it reads back must have the same digest.
func (j *job) unpackOnce(m *meter, dst *handle, src content) error {
	written, read := newPieceDigest(sparseWriter{dst}), newPieceDigest(new(byteCounter))
	err := dst.Truncate(src.Size())
	if err == nil {
		err = j.transfer(m, written, src)
	}
	if err = errors.Join(err, src.Close()); err == nil {
		err = dst.Sync(false)
	}
	if err != nil {
		return err
	}
	dst.DropCache()
	got, err := asPlain(j, dst)
	if err == nil {
		err = j.transfer(new(meter), read, got)
	}
	if err == nil && (got.Size() != src.Size() || read.hash.Sum128() != written.hash.Sum128()) {
		return errDiffers
	}
	return err
}

// pieceDigest hashes the pieces that it passes on, but for those of zeros, which may be holes.
type pieceDigest struct {
	to   io.WriterAt
	hash *xxh3.Hasher
}

func newPieceDigest(to io.WriterAt) pieceDigest { return pieceDigest{to, xxh3.New()} }

func (d pieceDigest) WriteAt(p []byte, offset int64) (int, error) {
	if bytes.Count(p, []byte{0}) < len(p) {
		// A hash takes all that it is given.
		_, _ = d.hash.Write(binary.LittleEndian.AppendUint64(nil, uint64(offset)))
		_, _ = d.hash.Write(p)
	}
	return d.to.WriteAt(p, offset)
}

// matchesBundled reports errDiffers unless a plain file holds what an archived one does.
func (j *job) matchesBundled(m *meter, plain *handle, archived entry) error {
	want := contentOf(archived)
	err := j.compare(m, want, plain, asPlain)
	return cmp.Or(want.Close(), err)
}

// archivedXattrs gives an archived file's extended attributes as an open file would.
type archivedXattrs struct{ *archive.Inode }

func (a archivedXattrs) ListXattrs() (list []byte, _ error) {
	for _, x := range a.Xattrs {
		list = append(append(list, x.Name...), 0)
	}
	return list, nil
}

func (a archivedXattrs) GetXattr(name string, value []byte) (int, error) {
	found, _ := a.Xattr(name)
	return copy(value, found), nil
}
