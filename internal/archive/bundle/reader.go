package bundle

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// maxOpen bounds the bundles that stay open between reads.
const maxOpen = 32

// Reader reads the bundles of one archive. It is safe for concurrent use.
type Reader struct {
	dir    backing.File
	store  *store.Store
	lookUp func(number uint64) (Info, error)
	healed func(name string, damage *store.DamageError)
	// fromDisk is for a Writer: the kernel's cache could hide damage from it.
	fromDisk bool

	mu      sync.Mutex
	open    []*openBundle // least recently used first
	retired []*openBundle // each is closed by its last user
	closes  sync.Cond
	forgets uint64 // counts the calls that outdate an answer of lookUp
	closed  bool
}

type openBundle struct {
	info  Info
	users int // guarded by Reader.mu; being in Reader.open counts as one

	opening   sync.Once
	err       error
	blob      blobFile
	stream    *store.Reader
	piecesEnd func() int64
	ahead     readAhead
}

// NewReader reads the bundles in dir. Forget never waits for a call of lookUp, so both may run under one lock.
// healed, unless it is nil, hears of damage that parity has made up for.
func NewReader(dir backing.File, s *store.Store, lookUp func(number uint64) (Info, error), healed func(name string, damage *store.DamageError)) *Reader {
	r := &Reader{dir: dir, store: s, lookUp: lookUp, healed: healed}
	r.closes.L = &r.mu
	return r
}

// ReadAt fills all of p from a bundle's pieces. An error names the bundle, and wraps EIO but never ENOENT.
func (r *Reader) ReadAt(number uint64, p []byte, offset int64) error {
	for attempt := 0; ; attempt++ {
		b, err := r.acquire(number)
		if err != nil {
			return unreadable(strconv.FormatUint(number, 10), err)
		}
		b.opening.Do(func() { b.err = r.openFile(b) })
		if err = b.err; err == nil {
			err = r.read(b, p, offset)
		}
		mayBeReplaced := err != nil && backing.IsOneOf(err, unix.ENOENT, unix.ESTALE)
		if b.err != nil || mayBeReplaced {
			r.retire(func(other *openBundle) bool { return other == b })
		}
		r.release(b)
		switch {
		case err == nil:
			return nil
		case !mayBeReplaced || attempt > 0:
			return unreadable(b.info.Name(), err)
		}
	}
}

func (r *Reader) openFile(b *openBundle) (err error) {
	var options store.FileOptions
	if r.healed != nil {
		options.OnHealed = func(damage *store.DamageError) { r.healed(b.info.Name(), damage) }
	}
	if b.blob, err = openBlob(r.dir, r.store, b.info, options); err != nil {
		return err
	}
	if r.fromDisk {
		b.blob.file.DropCache()
	}
	b.stream = b.blob.NewReader()
	b.piecesEnd = sync.OnceValue(func() int64 {
		if f, err := readFooter(b.blob); err == nil {
			return f.piecesEnd
		}
		return min(b.info.Size, MaxContent) // the pieces outlive a damaged footer
	})
	return nil
}

// holds reads the footer only for a bundle that was compacted: the pieces of any other end at Live.
func (b *openBundle) holds(offset, length int64) bool {
	return offset >= 0 && (length <= b.info.Live-offset || length <= b.piecesEnd()-offset)
}

func (r *Reader) read(b *openBundle, p []byte, offset int64) (err error) {
	if !b.holds(offset, int64(len(p))) {
		return fmt.Errorf("%d bytes at offset %d are outside its pieces", len(p), offset)
	}
	if next, ok := b.ahead.note(offset); ok {
		r.decodeAhead(b, next)
	}
	if len(p) >= minStreamedRead {
		_, err = b.stream.ReadAt(p, offset)
	} else {
		_, err = b.blob.ReadAt(p, offset)
	}
	return err
}

// acquire returns a bundle, which may have yet to be opened, for use until release.
func (r *Reader) acquire(number uint64) (*openBundle, error) {
	var info Info
	var lookedUp bool
	r.mu.Lock()
	for !r.closed {
		if b := r.use(number); b != nil {
			r.mu.Unlock()
			return b, nil
		}
		if lookedUp {
			b := &openBundle{info: info, users: 2}
			r.open = append(r.open, b)
			r.mu.Unlock()
			r.retire(func(other *openBundle) bool { return slices.Index(r.open, other) < len(r.open)-maxOpen })
			return b, nil
		}
		forgets := r.forgets
		r.mu.Unlock()
		var err error
		if info, err = r.lookUp(number); err != nil {
			return nil, err
		}
		if info.Number != number {
			return nil, errors.New("the catalogue gives another bundle for it")
		}
		r.mu.Lock()
		lookedUp = forgets == r.forgets
	}
	r.mu.Unlock()
	return nil, os.ErrClosed
}

// use returns nil unless the bundle is open. The caller holds mu.
func (r *Reader) use(number uint64) *openBundle {
	for i, b := range slices.Backward(r.open) {
		if b.info.Number == number {
			r.open = append(slices.Delete(r.open, i, i+1), b)
			b.users++
			return b
		}
	}
	return nil
}

func (r *Reader) release(b *openBundle) {
	r.mu.Lock()
	b.users--
	isLast := b.users == 0
	r.mu.Unlock()
	if !isLast {
		return
	}
	if b.blob.File != nil {
		b.blob.close()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.retired = slices.DeleteFunc(r.retired, func(other *openBundle) bool { return other == b })
	r.closes.Broadcast()
}

// retire keeps later reads from the chosen bundles. isChosen runs under mu.
func (r *Reader) retire(isChosen func(*openBundle) bool) {
	var chosen []*openBundle
	r.mu.Lock()
	for _, b := range r.open {
		if isChosen(b) {
			chosen = append(chosen, b)
		}
	}
	r.open = slices.DeleteFunc(r.open, func(b *openBundle) bool { return slices.Contains(chosen, b) })
	r.retired = append(r.retired, chosen...)
	r.mu.Unlock()
	for _, b := range chosen {
		r.release(b)
	}
}

func (r *Reader) retireAndWait(isChosen func(*openBundle) bool) {
	r.retire(isChosen)
	r.mu.Lock()
	defer r.mu.Unlock()
	for slices.ContainsFunc(r.retired, isChosen) {
		r.closes.Wait()
	}
}

// Forget makes the next read of a bundle ask lookUp again. It returns once the reads in flight are done and the file is closed.
func (r *Reader) Forget(number uint64) {
	r.mu.Lock()
	r.forgets++
	r.mu.Unlock()
	r.retireAndWait(func(b *openBundle) bool { return b.info.Number == number })
}

// Close waits for the reads in flight. Later ones fail.
func (r *Reader) Close() {
	r.mu.Lock()
	r.closed = true
	r.mu.Unlock()
	r.retireAndWait(func(*openBundle) bool { return true })
}
