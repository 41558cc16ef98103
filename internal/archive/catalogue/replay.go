package catalogue

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"lz78fs/internal/backing"
)

// readAhead is how much more of a log is read than is known to be needed. The room beyond its batches can be megabytes.
const readAhead = 64 << 10

// logImage is what has been read of one copy of the log.
type logImage struct {
	file   backing.File
	size   int64
	header *header // nil if err says why not
	err    error
	data   []byte // from the file's start
	ended  error  // why no more can be read
	// cutShort says that bytes were wanted which a failed read has kept back.
	cutShort bool
}

type logImages [2]logImage

// openLogs reads both headers before any batch, so that each copy has the batches that either header vouches for.
func openLogs(dir backing.File, flags int) *logImages {
	logs := new(logImages)
	onBothSides(func(s side) {
		l := &logs[s]
		if l.file, l.size, l.err = openFile(dir, logName(s), flags); l.err != nil {
			l.ended = l.err
			return
		}
		l.header, l.err = readHeader(l.file)
		if l.data = make([]byte, headerSize); l.err == nil {
			l.data = l.header.encode()
		}
	})
	return logs
}

func readHeader(f backing.File) (*header, error) {
	f.DropCache()
	sector := make([]byte, headerSize)
	n, err := f.ReadAt(sector, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return parseHeader(sector[:n])
}

func (logs *logImages) close() {
	for _, s := range sides {
		logs[s].file.Close()
	}
}

// newest returns the header of the latest generation that vouches for the most.
func (logs *logImages) newest() (*header, error) {
	a, b := logs[sideA].header, logs[sideB].header
	switch {
	case a == nil && b == nil:
		return nil, logs.unusable()
	case a != nil && b != nil && a.id != b.id:
		return nil, damaged(logName(sideA) + " and " + logName(sideB) + " belong to different archives")
	case a == nil, b != nil && (b.generation > a.generation || b.generation == a.generation && b.durable > a.durable):
		return b, nil
	}
	return a, nil
}

func (logs *logImages) unusable() error {
	if err := logs[sideA].err; isRefusal(err) {
		return named(logName(sideA), err)
	}
	return damaged(fmt.Sprintf("%s: %v; %s: %v", logName(sideA), logs[sideA].err, logName(sideB), logs[sideB].err))
}

// haveMoved reports whether a writer has switched either header since it was read.
func (logs *logImages) haveMoved() bool {
	var moved [2]bool
	onBothSides(func(s side) {
		if l := &logs[s]; l.file.IsOpen() {
			h, _ := readHeader(l.file)
			moved[s] = (h == nil) != (l.header == nil) || h != nil && h.generation != l.header.generation
		}
	})
	return moved[sideA] || moved[sideB]
}

// bytes returns as much of a range as can be read. Memory grows only with what the file really holds.
func (l *logImage) bytes(from, to int64) []byte {
	for l.ended == nil && int64(len(l.data)) < to {
		have := len(l.data)
		step := max(readAhead, have)
		l.data = slices.Grow(l.data, step)
		n, err := l.file.ReadAt(l.data[have:have+step], int64(have))
		l.data, l.ended = l.data[:have+n], err
	}
	length := int64(len(l.data))
	l.cutShort = length < to && !errors.Is(l.ended, io.EOF)
	return l.data[min(from, length):min(to, length)]
}

// batchAt returns nil unless an intact batch there follows from chain.
func (l *logImage) batchAt(offset int64, chain uint64) []byte {
	size := batchSize(l.bytes(offset, offset+frameSize))
	if size == 0 || offset+size > maxLog {
		return nil
	}
	if batch := l.bytes(offset, offset+size); int64(len(batch)) == size && followsFrom(batch, chain) {
		return batch
	}
	return nil
}

// replayed is the state that a log leads to.
type replayed struct {
	header   *header
	batches  []byte // all of them, as they lie after the header
	chain    uint64
	sequence uint64
	overlay  *overlay
}

func (r *replayed) end() int64 { return headerSize + int64(len(r.batches)) }

// replay takes each batch from whichever copy has it.
func (logs *logImages) replay() (*replayed, error) {
	h, err := logs.newest()
	if err != nil {
		return nil, err
	}
	onBothSides(func(s side) { logs[s].bytes(0, h.durable+frameSize) })
	r := &replayed{header: h, chain: h.firstChain(), sequence: h.sequence, overlay: new(overlay)}
	for {
		batch := logs[sideA].batchAt(r.end(), r.chain)
		if batch == nil {
			batch = logs[sideB].batchAt(r.end(), r.chain)
		}
		if batch == nil {
			break
		}
		if err := r.overlay.apply(slices.Clone(batch[frameSize:])); err != nil {
			return nil, err
		}
		r.batches, r.chain = append(r.batches, batch...), le.Uint64(batch)
		r.sequence++
	}
	if a, b := &logs[sideA], &logs[sideB]; a.cutShort && b.cutShort {
		return nil, damaged(fmt.Sprintf("%s: %v; %s: %v", logName(sideA), a.ended, logName(sideB), b.ended))
	}
	if r.end() < h.durable {
		return nil, damaged(fmt.Sprintf("neither %s nor %s has the synced edits at %d", logName(sideA), logName(sideB), r.end()))
	}
	return r, nil
}
