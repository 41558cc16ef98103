package catalogue

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

var errChecksum = errors.New("its checksum is wrong")

// pageFile reads pages from either copy of a catalogue file. It opens a copy when that is first needed.
type pageFile struct {
	dir    backing.File
	store  *store.Store
	number uint64
	plain  int64
	// besideWriter says that another process may delete the file.
	besideWriter bool

	copies    [2]pageCopy
	preferred atomic.Int32 // the side that last worked
}

type pageCopy struct {
	mu     sync.RWMutex
	file   backing.File
	blob   *store.File
	closed bool // for good
}

func (f *pageFile) read(ref pageRef) (*page, error) {
	if ref.length > maxPage || ref.offset > uint64(f.plain) || ref.offset+uint64(ref.length) > uint64(f.plain) {
		return nil, damaged("a page lies outside " + pageFileName(f.number, sideA))
	}
	stored := make([]byte, ref.length)
	if err := f.readStored(stored, ref); err != nil {
		return nil, err
	}
	p, err := parsePage(stored)
	if err != nil {
		return nil, damaged(fmt.Sprintf("the page at %d in %s: %v", ref.offset, pageFileName(f.number, side(f.preferred.Load())), err))
	}
	return p, nil
}

// readStored fills stored with bytes that have the page's checksum.
func (f *pageFile) readStored(stored []byte, ref pageRef) error {
	first := side(f.preferred.Load())
	var errs [2]error
	for _, s := range []side{first, first.other()} {
		if errs[s] = f.readCopy(s, stored, int64(ref.offset)); errs[s] == nil && xxh3.Hash(stored) != ref.checksum {
			errs[s] = errChecksum
		}
		if errs[s] == nil {
			f.preferred.Store(int32(s))
			return nil
		}
	}
	if f.splice(stored, int64(ref.offset)) && xxh3.Hash(stored) == ref.checksum {
		return nil
	}
	if f.wasReplaced() {
		return ErrStale
	}
	return damaged(fmt.Sprintf("the page at %d in %s: %v; in %s: %v",
		ref.offset, pageFileName(f.number, sideA), errs[sideA], pageFileName(f.number, sideB), errs[sideB]))
}

// splice takes each part of p from whichever copy has it. A page can span chunks, of which each copy has lost another.
func (f *pageFile) splice(p []byte, offset int64) bool {
	for len(p) > 0 {
		part := p[:min(len(p), store.MinChunkSize-int(offset%store.MinChunkSize))]
		if f.readCopy(sideA, part, offset) != nil && f.readCopy(sideB, part, offset) != nil {
			return false
		}
		p, offset = p[len(part):], offset+int64(len(part))
	}
	return true
}

func (f *pageFile) wasReplaced() bool {
	if !f.besideWriter {
		return false
	}
	c := &f.copies[sideA]
	c.mu.RLock() // the directory stays open until the copies are closed
	defer c.mu.RUnlock()
	if c.closed {
		return true
	}
	logs := openLogs(f.dir, unix.O_RDONLY)
	defer logs.close()
	h, err := logs.newest()
	return err == nil && !h.names(f.number)
}

func (f *pageFile) readCopy(s side, p []byte, offset int64) error {
	c := &f.copies[s]
	c.mu.RLock()
	for c.blob == nil {
		c.mu.RUnlock()
		if err := f.openBlob(s); err != nil {
			return err
		}
		c.mu.RLock()
	}
	defer c.mu.RUnlock()
	_, err := c.blob.ReadAt(p, offset)
	return err
}

func (f *pageFile) openBlob(s side) (err error) {
	c := &f.copies[s]
	c.mu.Lock()
	defer c.mu.Unlock()
	if err = f.openLocked(s); err == nil && c.blob == nil {
		c.blob, err = f.store.Open(c.file, store.FileOptions{})
	}
	return err
}

func (f *pageFile) openLocked(s side) (err error) {
	if c := &f.copies[s]; c.closed {
		return errClosed
	} else if !c.file.IsOpen() {
		c.file, _, err = openFile(f.dir, pageFileName(f.number, s), unix.O_RDONLY)
	}
	return err
}

// pin opens one copy, to outlast its deletion by the writer. The other is left, as a full disk may need its space.
func (f *pageFile) pin() {
	for _, s := range sides {
		f.copies[s].mu.Lock()
		err := f.openLocked(s)
		f.copies[s].mu.Unlock()
		if err == nil {
			return
		}
	}
}

// remove deletes a copy and frees its space. A later read looks for the name anew.
func (f *pageFile) remove(s side) {
	c := &f.copies[s]
	c.mu.Lock()
	defer c.mu.Unlock()
	c.release()
	_ = f.dir.Unlink(pageFileName(f.number, s)) // what needs the name or the space reports its lack
}

func (f *pageFile) close() {
	for _, s := range sides {
		c := &f.copies[s]
		c.mu.Lock()
		c.release()
		c.closed = true
		c.mu.Unlock()
	}
}

func (c *pageCopy) release() {
	if c.blob != nil {
		_ = c.blob.Close() // it was only read
	}
	c.file.Close()
	c.file, c.blob = backing.File{}, nil
}
