package tree

import (
	"cmp"
	"errors"
	"io"
	"slices"
	"sync"

	"lz78fs/internal/archive/bundle"
	"lz78fs/store"
)

// maxRescued bounds the bundles that a salvage has open, and maxImages the damaged ones that it holds in memory.
const maxRescued, maxImages = 32, 2

// rescuer reads what is intact of bundles, by their files and without a catalogue. It serves one file at a time.
type rescuer struct {
	sync.Mutex
	open   map[origin]rescuedBundle
	images []*bundleImage // the last used first
}

type rescuedBundle struct {
	file *handle
	blob *store.File // nil if it cannot be opened
}

// bundleImage has the pieces of a damaged bundle. What is not among them or is in a gap is lost.
type bundleImage struct {
	of      origin
	writing sync.Mutex
	pieces  []byte
	gaps    []store.Range
}

func (b *bundleImage) WriteAt(p []byte, offset int64) (int, error) {
	b.writing.Lock()
	defer b.writing.Unlock()
	if offset >= 0 && offset < bundle.MaxContent {
		end := min(offset+int64(len(p)), bundle.MaxContent)
		b.pieces = append(b.pieces, make([]byte, max(end-int64(len(b.pieces)), 0))...)
		copy(b.pieces[offset:], p)
	}
	return len(p), nil
}

func (r *rescuer) close() {
	for _, b := range r.open {
		if b.blob != nil {
			_ = b.blob.Close() // nothing was written
		}
		b.file.Close()
	}
	r.open = map[origin]rescuedBundle{}
}

// rescueRun writes what is intact of a run, and returns the gaps by their offsets in the file. from is the bundle's file.
func (c *checker) rescueRun(dst io.WriterAt, run bundle.Run, from entry) (gaps []store.Range, _ error) {
	buffer := buffers.Get().(*[transferSize]byte)
	defer buffers.Put(buffer)
	for done := int64(0); done < run.Length; done += transferSize {
		piece := buffer[:min(run.Length-done, transferSize)]
		for _, gap := range c.rescue(from, piece, run.Offset+done) {
			gaps = append(gaps, store.Range{Offset: gap.Offset - run.Offset + run.At, Length: gap.Length})
		}
		if _, err := dst.WriteAt(piece, run.At+done); err != nil || c.ctx.Err() != nil {
			return nil, cmp.Or(err, c.ctx.Err())
		}
	}
	return gaps, nil
}

// rescue fills p, with zeros for the gaps that it returns.
func (c *checker) rescue(from entry, p []byte, offset int64) (gaps []store.Range) {
	r := &c.rescuer
	r.Lock()
	defer r.Unlock()
	b, isOpen := r.open[from.origin]
	if !isOpen {
		if len(r.open)%maxRescued == 0 {
			r.close()
		}
		var err error
		if b.file, err = c.openFile(from); err != nil {
			clear(p)
			return []store.Range{{Offset: offset, Length: int64(len(p))}}
		}
		b.blob, _ = c.store.Open(b.file, store.FileOptions{}) // its image is what there is
		r.open[from.origin] = b
	}
	if b.blob != nil {
		if _, err := b.blob.ReadAt(p, offset); err == nil {
			return nil
		}
	}
	image, end := c.imageOf(from.origin, b.file), offset+int64(len(p))
	clear(p)
	copy(p, image.pieces[min(offset, int64(len(image.pieces))):])
	for _, gap := range image.gaps {
		if start, stop := max(gap.Offset, offset), min(gap.Offset+gap.Length, end); start < stop {
			gaps = append(gaps, store.Range{Offset: start, Length: stop - start})
		}
	}
	return gaps
}

func (c *checker) imageOf(of origin, file *handle) *bundleImage {
	r := &c.rescuer
	if i := slices.IndexFunc(r.images, func(image *bundleImage) bool { return image.of == of }); i >= 0 {
		r.images[0], r.images[i] = r.images[i], r.images[0]
		return r.images[0]
	}
	image := &bundleImage{of: of}
	salvaged, err := c.store.Salvage(c.ctx, file, image, func(int64) {})
	if err != nil {
		image.pieces, salvaged = nil, store.Salvaged{}
	}
	image.gaps = append(salvaged.Gaps, store.Range{Offset: salvaged.Size, Length: bundle.MaxContent}) //nolint:gocritic // nothing else has them
	r.images = append([]*bundleImage{image}, r.images[:min(len(r.images), maxImages-1)]...)
	return image
}

func addGaps(salvaged *store.Salvaged, gaps ...store.Range) {
	for _, gap := range gaps {
		if n := len(salvaged.Gaps) - 1; n >= 0 && salvaged.Gaps[n].Offset+salvaged.Gaps[n].Length == gap.Offset {
			salvaged.Gaps[n].Length += gap.Length
		} else {
			salvaged.Gaps = append(salvaged.Gaps, gap)
		}
	}
}

func newSalvaged(size int64) *store.Salvaged {
	return &store.Salvaged{Size: size, Gaps: []store.Range{}, Unconfirmed: []store.Range{}}
}

// salvageBundled writes a damaged file that has no blob of its own.
func (c *checker) salvageBundled(file entry, dst *handle) (*store.Salvaged, error) {
	salvaged := newSalvaged(file.stat.Size)
	err := file.eachRun(func(run bundle.Run) (err error) {
		gaps := []store.Range{{Offset: run.At, Length: run.Length}}
		if v := c.verdictOn(bundleID{file.domain, run.Bundle}, new(meter)); v.info.Number != 0 && !v.isAnother {
			// It may have been compacted since its verdict.
			info, _ := file.domain.Bundle(run.Bundle)
			gaps, err = c.rescueRun(sparseWriter{dst}, run, file.domain.ownFile(info.Name()))
		}
		addGaps(salvaged, gaps...)
		return err
	})
	if err = cmp.Or(contentOf(file).Close(), err); err == nil && len(salvaged.Gaps) == 1 && salvaged.Gaps[0].Length == salvaged.Size {
		err = errNothingSalvaged
	}
	return salvaged, err
}

var errNothingSalvaged = errors.New("nothing could be salvaged")
