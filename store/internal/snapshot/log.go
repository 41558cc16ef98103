package snapshot

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"slices"

	"lz78fs/store/internal/codec"
	"lz78fs/store/internal/format"
	"lz78fs/store/internal/parity"
)

// Unmarked is how many bytes of the log lie past its mark, where damage cannot be told from a torn write.
func (i Info) Unmarked() int64 { return i.Log.Length - i.Header.Log.Length }

// followLog extends i over the whole batches that come after what it knows.
func (i Info) followLog(b Source) (Info, error) {
	buffer := codec.NewBuffer()
	defer buffer.Free()
	limit := i.Log.Start + format.MaxLog
	if i.Log.Room > 0 {
		limit = i.Log.End()
	}
	// Mostly nothing follows, so the first look is short.
	for window, next := int64(256), i; ; window *= 16 {
		at := next.Log.Link()
		rest := buffer.Sized(int(min(window, limit-at)))
		n, err := b.ReadAt(rest, at)
		if err != nil && !errors.Is(err, io.EOF) {
			return i, err
		}
		seenAll := n < len(rest) || at+int64(n) == limit
		if next.Log.Length > 0 && next.Unmarked() == 0 {
			// The link at the mark is durable, so damage to it must not hide what follows.
			copy(rest, format.AppendLink(nil, next.Log.Sum))
		}
		if rest = rest[:n]; !format.StartsWithLink(rest, next.Log.Sum) {
			return i, nil
		}
		for {
			c, err := format.ParseChange(rest, next.Log.Link())
			if errors.Is(err, format.ErrCutShort) && !seenAll {
				break
			}
			number, inOne := c.Chunk(i.Header.ChunkShift)
			if err != nil || !inOne || next.Unmarked() == 0 && c.Generation != i.Header.Opened {
				return i, nil // a torn or stale change ends the log
			}
			next.Log, next.PlainSize = next.Log.Add(number, len(c.Data), c.Sum), max(next.PlainSize, c.End())
			if rest = rest[format.ChangeOverhead+len(c.Data):]; c.Last {
				i = next
			}
		}
	}
}

// Piece is where one change lies in the blob. Its bytes stay there.
type Piece struct {
	Link   int64
	Sum    uint64
	Length int32
	End    int32 // within its chunk
}

func (p Piece) limit() int64 {
	return p.Link + format.LinkSize + format.ChangeOverhead + int64(p.Length)
}

// Pieces lists a log's changes by chunk, oldest first.
type Pieces map[int64][]Piece

// Add enters a change that follows the link at an offset.
func (p Pieces) Add(c format.Change, link int64, chunkShift uint8) {
	number := c.Offset >> chunkShift
	p[number] = append(p[number], Piece{link, c.Sum, int32(len(c.Data)), int32(c.End() - number<<chunkShift)})
}

// Chunks returns the numbers in order.
func (p Pieces) Chunks() []int64 { return slices.Sorted(maps.Keys(p)) }

// ReadLog verifies the whole log. With a *DamageError it also returns the changes that are intact.
func (i Info) ReadLog(b Source) (Pieces, error) {
	pieces, shift := Pieces{}, i.Header.ChunkShift
	if i.Log.Length == 0 {
		return pieces, nil
	}
	buffer := codec.NewBuffer()
	defer buffer.Free()
	rest := buffer.Sized(int(i.Log.Length))
	damage := ReadFull(b, rest, i.Log.Start)
	if damage != nil {
		parity.ReadAroundFaults(b, rest, i.Log.Start)
	} else if !format.StartsWithLink(rest, i.Header.Generation) {
		damage = errOtherLog
	}
	for len(rest) > format.LinkSize {
		link := i.Log.Start + i.Log.Length - int64(len(rest))
		c, err := format.ParseChange(rest, link)
		if number, inOne := c.Chunk(shift); err == nil && (!inOne || !i.Log.Covers(number) || c.End() > i.Size()) {
			err = errors.New("a change in the log lies out of bounds")
		}
		if err == nil {
			pieces.Add(c, link, shift)
			rest = rest[format.ChangeOverhead+len(c.Data):]
			continue
		}
		if damage == nil {
			damage = err
		}
		rest = rest[1+NextChange(rest[1:]):]
	}
	if damage == nil && !format.StartsWithLink(rest, i.Log.Sum) {
		damage = errLogEnd
	}
	if damage != nil {
		return pieces, i.logDamage(damage)
	}
	return pieces, nil
}

var (
	errOtherLog = errors.New("the log belongs to another commit")
	errLogEnd   = errors.New("the log does not end as the header says")
)

func (i Info) logDamage(cause error) error {
	shift := i.Header.ChunkShift
	return &DamageError{Offset: i.Log.First << shift, Length: (i.Log.Limit - i.Log.First) << shift, Cause: cause}
}

// VerifyLog checks the chain of the whole log, and keeps nothing of it.
func (i Info) VerifyLog(b Source) error {
	return i.verifyAfter(b, format.Log{Start: i.Log.Start, Sum: i.Header.Generation})
}

// VerifyUnmarked is VerifyLog for the changes past the mark.
func (i Info) VerifyUnmarked(b Source) error { return i.verifyAfter(b, i.Header.Log) }

func (i Info) verifyAfter(b Source, prefix format.Log) error {
	if prefix.Length == i.Log.Length {
		return nil
	}
	buffer := codec.NewBuffer()
	defer buffer.Free()
	end := i.Log.Start + i.Log.Length
	rest := buffer.Sized(int(end - prefix.Link()))
	if err := ReadFull(b, rest, prefix.Link()); err != nil {
		return i.logDamage(err)
	}
	if !format.StartsWithLink(rest, prefix.Sum) {
		return i.logDamage(errOtherLog)
	}
	for len(rest) > format.LinkSize {
		c, err := format.ParseChange(rest, end-int64(len(rest)))
		if err != nil {
			return i.logDamage(err)
		}
		rest = rest[format.ChangeOverhead+len(c.Data):]
	}
	if !format.StartsWithLink(rest, i.Log.Sum) {
		return i.logDamage(errLogEnd)
	}
	return nil
}

// NextChange returns where in src the link before a change may lie, or its length.
func NextChange(src []byte) int {
	if at := bytes.Index(src[min(format.LinkSize, len(src)):], []byte(format.ChangeMagic)); at >= 0 {
		return at
	}
	return len(src)
}

// nearby is the gap between two pieces that is cheaper to read than to skip.
const nearby = 16 << 10

// patch applies pieces to their chunk, which is long enough.
func (r Records) patch(plain []byte, pieces []Piece) error {
	buffer := codec.NewBuffer()
	defer buffer.Free()
	for len(pieces) > 0 {
		together := 1
		for ; together < len(pieces); together++ {
			last, next := pieces[together-1], pieces[together]
			if gap := next.Link + format.LinkSize - last.limit(); gap < 0 || gap > nearby || next.limit()-pieces[0].Link > format.MaxRecord {
				break
			}
		}
		start := pieces[0].Link
		span := buffer.Sized(int(pieces[together-1].limit() - start))
		if err := ReadFull(r.Source, span, start); err != nil {
			return err
		}
		for _, p := range pieces[:together] {
			c, err := format.ParseChange(span[p.Link-start:], p.Link)
			if err != nil || c.Sum != p.Sum || len(c.Data) != int(p.Length) {
				return format.ErrChangeSum
			}
			copy(plain[p.End-p.Length:], c.Data)
		}
		pieces = pieces[together:]
	}
	return nil
}
