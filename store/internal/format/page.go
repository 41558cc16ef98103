package format

import "errors"

const (
	// FanoutShift is the base-2 logarithm of Fanout.
	FanoutShift = 7
	// Fanout is the number of references in a full index page.
	Fanout = 1 << FanoutShift
	// RefSize is the stored length of a reference.
	RefSize = 20
	// MaxPageRecord is the length of a record that holds a full page.
	MaxPageRecord = FrameSize + Fanout*RefSize
)

// Ref leads to a record and carries its checksum. The zero Ref is a hole.
type Ref struct {
	Offset int64
	Sum    uint64
	Length int32
	Kind   Kind
}

// IsHole reports whether the reference leads to no record.
func (r Ref) IsHole() bool { return r == Ref{} }

// End is the offset just past the record.
func (r Ref) End() int64 { return r.Offset + int64(r.Length) }

func (r Ref) put(dst []byte) {
	le.PutUint32(dst, uint32(r.Length)<<8|uint32(r.Kind))
	le.PutUint64(dst[4:], uint64(r.Offset))
	le.PutUint64(dst[12:], r.Sum)
}

func parseRef(src []byte) Ref {
	return Ref{
		Kind:   Kind(src[0]),
		Length: int32(le.Uint32(src) >> 8),
		Offset: int64(le.Uint64(src[4:])),
		Sum:    le.Uint64(src[12:]),
	}
}

// validAt reports whether r may stand for a subtree level pages high.
func (r Ref) validAt(level int) bool {
	switch {
	case r.IsHole():
		return true
	case r.Offset < HeaderSize || r.Offset > MaxSize || r.Length <= FrameSize:
		return false
	case level == 0:
		return r.Kind.IsChunk() && r.Length <= MaxRecord
	default:
		return r.Kind == PageKind(level) && r.Length <= MaxPageRecord
	}
}

// AppendPage appends a page's payload to dst, leaving out trailing holes.
func AppendPage(dst []byte, refs *[Fanout]Ref) []byte {
	used := Fanout
	for used > 0 && refs[used-1].IsHole() {
		used--
	}
	var entry [RefSize]byte
	for _, ref := range refs[:used] {
		ref.put(entry[:])
		dst = append(dst, entry[:]...)
	}
	return dst
}

// ParsePage reads the payload of a page of the given level into refs.
func ParsePage(refs *[Fanout]Ref, payload []byte, level int) error {
	if len(payload)%RefSize != 0 || len(payload) > Fanout*RefSize {
		return errors.New("an index page has an impossible length")
	}
	*refs = [Fanout]Ref{}
	for i := range len(payload) / RefSize {
		refs[i] = parseRef(payload[i*RefSize:])
		if !refs[i].validAt(level - 1) {
			return errors.New("an index page holds an impossible reference")
		}
	}
	return nil
}
