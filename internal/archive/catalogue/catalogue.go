package catalogue

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// Limits, in bytes. A batch counts its keys and values, and up to 6 bytes more for each edit.
const (
	MaxKey   = 1024
	MaxValue = 4 << 20
	MaxBatch = 16 << 20
)

var (
	// ErrDamaged reports that neither copy of something can be used.
	ErrDamaged = fmt.Errorf("the archive's catalogue is damaged: %w", unix.EIO)
	// ErrStale reports that the writer has replaced a reader's files, so that it must Reload.
	ErrStale = fmt.Errorf("the archive's catalogue has been replaced: %w", unix.ESTALE)

	errReadOnly = fmt.Errorf("the archive's catalogue is open only for reading: %w", unix.EROFS)
	errClosed   = fmt.Errorf("the archive's catalogue is closed: %w", unix.EBADF)
)

// damaged keeps only the text of its causes, as a missing file's ENOENT must not pass for a missing record.
func damaged(cause string) error { return fmt.Errorf("%s: %w", cause, ErrDamaged) }

// Record is one entry of the map. As an edit, a nil Value deletes. A Value that was handed out must not be changed.
type Record struct {
	Key   string
	Value []byte
}

// Catalogue is an open map. It is safe for concurrent use.
type Catalogue struct {
	dir   backing.File
	store *store.Store
	cache pageCache

	writeMu sync.Mutex
	log     *editLog // nil if read-only

	// These change under both locks.
	mu       sync.RWMutex
	tree     *tree // nil once closed
	overlay  *overlay
	sequence atomic.Uint64
}

// Get returns nil if the key is absent.
func (c *Catalogue) Get(key string) (value []byte, err error) {
	for {
		c.mu.RLock()
		t := c.tree
		value, edited := c.overlay.get(key)
		c.mu.RUnlock()
		if t == nil {
			return nil, errClosed
		} else if edited {
			return value, nil
		}
		leaf, _, err := t.seek(key)
		if err != nil {
			if err = c.explain(t, err); err != nil {
				return nil, err
			}
			continue
		}
		if i := leaf.search(key); i < leaf.count() && leaf.key(i) == key {
			return leaf.value(i), nil
		}
		return nil, nil
	}
}

// explain takes an error from reading t. It returns nil if t was replaced meanwhile, and the read is to be repeated.
func (c *Catalogue) explain(t *tree, err error) error {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if c.tree != t {
		return nil
	}
	return err
}

// Sequence counts all batches ever applied.
func (c *Catalogue) Sequence() uint64 { return c.sequence.Load() }

// Apply makes all the edits or none; of two for one key, the later wins. They survive a kill at once,
// and a power cut after Sync. If Apply fails, its edits may yet show after a crash, until a Sync succeeds.
func (c *Catalogue) Apply(edits ...Record) error {
	batch, err := encodeBatch(edits)
	if err != nil {
		return err
	}
	return c.write(func() error {
		if len(edits) == 0 {
			return nil
		}
		if err := c.logBatch(batch); err != nil {
			return err
		}
		c.mu.Lock()
		err := c.overlay.apply(batch[frameSize:])
		c.sequence.Add(1)
		c.mu.Unlock()
		if c.isFoldDue() {
			_ = c.fold(routine) // the edits are made; the next Apply tries again, and reports
		}
		return err
	})
}

func (c *Catalogue) logBatch(batch []byte) error {
	if c.isFoldDue() {
		if err := c.fold(routine); err != nil {
			return err
		}
	}
	err := c.log.append(batch)
	if !backing.IsFull(err) || c.log.end == headerSize {
		return err
	}
	if err := c.fold(routine); err != nil {
		return err
	}
	return c.log.append(batch)
}

func (c *Catalogue) isFoldDue() bool {
	return c.log.isBroken() || c.log.end > foldAt || c.overlay.count > maxOverlay
}

// Sync makes the edits durable.
func (c *Catalogue) Sync() error {
	if c.log == nil {
		return nil
	}
	return c.write(c.sync)
}

func (c *Catalogue) sync() error {
	if !c.log.unsynced {
		return nil
	}
	err := c.log.sync()
	if err == nil {
		return nil
	}
	// A second sync would succeed, though the kernel has dropped what it could not write. Memory still has it all.
	if foldErr := c.fold(routine); foldErr != nil {
		return errors.Join(err, foldErr)
	}
	return nil
}

// write runs change as the one writer.
func (c *Catalogue) write(change func() error) error {
	c.writeMu.Lock()
	defer c.writeMu.Unlock()
	switch {
	case c.tree == nil:
		return errClosed
	case c.log == nil:
		return errReadOnly
	}
	return change()
}

// publish shows readers another version, and closes the files that only the former one needed.
func (c *Catalogue) publish(t *tree, o *overlay, sequence uint64) {
	c.mu.Lock()
	former := c.tree
	c.tree, c.overlay = t, o
	c.sequence.Store(sequence)
	c.mu.Unlock()
	former.closeExcept(t)
}

// Close syncs a writable Catalogue. It does nothing the second time.
func (c *Catalogue) Close() (err error) {
	c.writeMu.Lock()
	defer c.writeMu.Unlock()
	if c.tree == nil {
		return nil
	}
	if c.log != nil {
		err = c.sync()
		c.log.close()
	}
	c.publish(nil, new(overlay), c.Sequence())
	c.dir.Close()
	return err
}
