package format

import (
	"errors"

	"github.com/zeebo/xxh3"
)

const (
	// LogVersion is the first format version that has a log.
	LogVersion = 2
	// MaxLog bounds a log's length, and MaxChange the bytes of one change.
	MaxLog, MaxChange = 4 << 20, 1<<15 - 1
	// LinkSize is the length of the checksum that precedes each change: the last one's, or the log's seed.
	LinkSize = 8
	// ChangeOverhead is what a change takes beyond its bytes.
	ChangeOverhead = changeDataAt + LinkSize
	// ChangeMagic starts every change.
	ChangeMagic = "\xb7L"

	changeDataAt = 20
	lastOfBatch  = 1 << 15
)

// Log locates the small changes that extend a commit. The zero value is no log.
type Log struct {
	Start int64
	// Room is the space set aside for it, or 0 if it ends the blob and grows with it.
	Room   int64
	Length int64
	// Sum is the link that the next change must follow.
	Sum uint64
	// First and Limit enclose the numbers of the chunks that it changes.
	First, Limit int64
}

// End is the offset past the log's space.
func (l Log) End() int64 { return l.Start + max(l.Room, l.Length) }

// Covers reports whether the log may change a chunk.
func (l Log) Covers(number int64) bool { return l.First <= number && number < l.Limit }

// Add returns the log with one more change, of that chunk, length and checksum.
func (l Log) Add(number int64, length int, sum uint64) Log {
	if l.Length == 0 {
		l.Length, l.First = LinkSize, number
	}
	l.Length += int64(ChangeOverhead + length)
	l.Sum, l.First, l.Limit = sum, min(l.First, number), max(l.Limit, number+1)
	return l
}

// Link is the offset of the link that the next change follows.
func (l Log) Link() int64 { return l.Start + max(l.Length-LinkSize, 0) }

// Change is a run of new bytes within one chunk.
type Change struct {
	Offset     int64
	Data       []byte
	Generation uint64
	Last       bool // of its batch, which counts only as a whole
	Sum        uint64
}

// AppendLink starts a run of changes.
func AppendLink(dst []byte, sum uint64) []byte { return le.AppendUint64(dst, sum) }

// AppendChange adds a change to dst, which ends with a link and lies at the offset at. It returns its checksum too.
func AppendChange(dst []byte, at int64, c Change) ([]byte, uint64) {
	start, length := len(dst), uint16(len(c.Data))
	if c.Last {
		length |= lastOfBatch
	}
	dst = le.AppendUint16(append(dst, ChangeMagic...), length)
	dst = append(le.AppendUint64(le.AppendUint64(dst, c.Generation), uint64(c.Offset)), c.Data...)
	sum := changeSum(dst[start-LinkSize:], at+int64(start-LinkSize))
	return AppendLink(dst, sum), sum
}

// changeSum covers the link too. With the offset in it, the log of a blob kept inside a blob cannot pass for ours.
func changeSum(linked []byte, at int64) uint64 { return xxh3.Hash(linked) ^ uint64(at) }

// Why a change cannot be read.
var (
	ErrCutShort  = errors.New("a change in the log is cut short")
	ErrChangeSum = errors.New("a change in the log fails its checksum")
)

// ParseChange reads the change that follows the link at the start of src, which lies at the offset at.
func ParseChange(src []byte, at int64) (c Change, err error) {
	if len(src) < LinkSize+ChangeOverhead {
		return c, ErrCutShort
	}
	if string(src[LinkSize:][:len(ChangeMagic)]) != ChangeMagic {
		return c, errors.New("no change where the log should go on")
	}
	body := src[LinkSize:]
	length := int(le.Uint16(body[2:]) &^ lastOfBatch)
	c = Change{Last: le.Uint16(body[2:])&lastOfBatch != 0, Generation: le.Uint64(body[4:]), Offset: int64(le.Uint64(body[12:]))}
	if len(body) < ChangeOverhead+length {
		return Change{}, ErrCutShort
	}
	c.Data, c.Sum = body[changeDataAt:][:length], le.Uint64(body[changeDataAt+length:])
	if c.Sum != changeSum(src[:LinkSize+changeDataAt+length], at) || length == 0 || c.Offset < 0 || c.Offset > MaxSize-int64(length) {
		return c, ErrChangeSum
	}
	return c, nil
}

// StartsWithLink reports whether src starts with the link sum.
func StartsWithLink(src []byte, sum uint64) bool {
	return len(src) >= LinkSize && le.Uint64(src) == sum
}

// End is the plain offset past the change.
func (c Change) End() int64 { return c.Offset + int64(len(c.Data)) }

// Chunk is the number of the change's chunk, or false if it spans two.
func (c Change) Chunk(chunkShift uint8) (int64, bool) {
	return c.Offset >> chunkShift, c.Offset>>chunkShift == (c.End()-1)>>chunkShift
}
