package snapshot

import (
	"bytes"
	"errors"
	"io"
	"iter"
	"time"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/parity"
)

// A disk can lose a write, and a copy can be put together from blocks of different ages. An intact
// header or card may then be stale, and what is rebuilt from it would pass for the current content.

// ErrSuperseded is the cause of damage that could only be made up for with older content.
var ErrSuperseded = errors.New("the blob was changed after its header or parity was written")

// TraceKind says what a Trace is.
type TraceKind uint8

// The things in a blob that carry a generation and vouch for themselves.
const (
	RecordTrace TraceKind = iota
	ChangeTrace
	CardTrace
)

// Trace is an intact record, change or card.
type Trace struct {
	Kind       TraceKind
	Start, End int64
}

// TracesAfter yields the traces of later generations that start within [from, to).
func TracesAfter(b io.ReaderAt, generation uint64, from, to int64) iter.Seq[Trace] {
	const stride = 1 << 20
	return func(yield func(Trace) bool) {
		buffer := make([]byte, min(max(to-from, 0), stride)+format.FrameSize)
		for base := from; base < to; base += stride {
			starts := int(min(to-base, stride))
			window := buffer[:starts+format.FrameSize]
			parity.ReadAroundFaults(b, window, base)
			for at := 0; ; at++ {
				skip := bytes.IndexByte(window[at:starts], format.FrameMagic[0]) // all three magics start with it
				if skip < 0 {
					break
				}
				at += skip
				if format.ClaimedGeneration(window[at:]) <= generation {
					continue
				}
				if trace, intact := traceAt(b, window[at:], base+int64(at)); intact && !yield(trace) {
					return
				}
			}
		}
	}
}

// traceAt verifies what has its magic at offset, and goes on as head does.
func traceAt(b io.ReaderAt, head []byte, offset int64) (trace Trace, intact bool) {
	read := func(start, end int64) []byte {
		p := make([]byte, end-start)
		parity.ReadAroundFaults(b, p, start)
		return p
	}
	if frame, ref, err := format.ParseFrame(head, offset); err == nil {
		_, err = format.Verify(read(offset, ref.End()), ref, frame.Number, frame.ChunkShift)
		return Trace{RecordTrace, offset, ref.End()}, err == nil
	}
	if bytes.HasPrefix(head, []byte(format.CardMagic)) {
		end := offset + format.LabelSize
		_, err := format.ParseCard(read(max(end-format.MaxCard, 0), end), end)
		return Trace{CardTrace, offset, end}, err == nil
	}
	link := max(offset-format.LinkSize, 0)
	c, err := format.ParseChange(read(link, offset+format.ChangeOverhead+format.MaxChange), link)
	return Trace{ChangeTrace, offset, offset + int64(format.ChangeOverhead+len(c.Data))}, err == nil
}

func hasTraceAfter(b io.ReaderAt, generation uint64, from, to int64) bool {
	for range TracesAfter(b, generation, from, to) {
		return true
	}
	return false
}

// VerifySealIsLatest reads all of a sealed blob. Nothing is written to a blob
// while it is sealed, so anything later in it shows that this header is stale.
func VerifySealIsLatest(b Source, header format.Header) error {
	length, err := b.Size()
	if err != nil {
		return err
	}
	watched, trailer := &Watched{Source: b}, header.Trailer()
	stale := hasTraceAfter(watched, header.Generation, 0, length)
	for head := range (parity.Healer{Trailer: trailer, File: watched}).RivalStarts(format.LongHeaderSize) {
		rival, err := format.ParseHeader(head)
		stale = stale || err == nil && rival.Generation > header.Generation
	}
	if stale {
		return damagedFile(ErrSuperseded)
	}
	return watched.Err()
}

// LooksChangedSince judges a blob that has lost its header by what need not be intact: the remains
// of that header, and the start of what a writer would have put first after the sealed records.
func LooksChangedSince(b Source, header format.Header) bool {
	// Generations follow the clock, so one from the future is noise.
	const clockSkew = 24 * time.Hour
	isLater := func(generation uint64) bool {
		return generation > header.Generation && generation <= uint64(time.Now().Add(clockSkew).UnixNano())
	}
	head, pastEnd := make([]byte, format.LongHeaderSize), make([]byte, format.LinkSize+format.FrameSize)
	parity.ReadAroundFaults(b, head, 0)
	parity.ReadAroundFaults(b, pastEnd, header.End)
	return isLater(format.RivalGeneration(head, header)) ||
		header.IsSealed() && (isLater(format.ClaimedGeneration(pastEnd)) || isLater(format.ClaimedGeneration(pastEnd[format.LinkSize:])))
}
