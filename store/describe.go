package store

import (
	"lz78fs/store/internal/format"
)

// CodecUse is the part of a file that one codec stores.
type CodecUse struct {
	Chunks      int64 `json:"chunks"`
	PlainBytes  int64 `json:"plain_bytes"`
	StoredBytes int64 `json:"stored_bytes"`
}

// Description says how a file is stored.
type Description struct {
	PlainSize int64
	ChunkSize int // 0 for a classic file or one of zero length
	// Waste is the part of the backing file's length that holds nothing current.
	Waste int64
	// Codecs is keyed by codec name; a classic file's starts with "classic-".
	Codecs map[string]CodecUse
}

// Describe reads a file's header and index, but no chunk. It may run beside a writer.
func Describe(b Backing) (Description, error) {
	for range staleRetries {
		info, err := Probe(b)
		if err != nil {
			return Description{}, err
		}
		d, err := info.describe(b)
		if !isDamage(err) {
			return d, err
		}
		if now, probeErr := probe(b, info); probeErr == nil && now == info {
			return Description{}, err
		}
	}
	return Description{}, ErrStale
}

func (i Info) describe(b Backing) (Description, error) {
	length, err := b.Size()
	d := Description{PlainSize: i.Size(), Codecs: map[string]CodecUse{}}
	if i.IsClassic() {
		d.Codecs["classic-"+kindNames[i.codec]] = CodecUse{PlainBytes: i.Size(), StoredBytes: length}
	}
	if err != nil || !i.isBlob {
		return d, err
	}
	shift := i.header.ChunkShift
	d.ChunkSize, d.Waste = 1<<shift, length-format.HeaderSize
	for e := range i.entries(b, 0) {
		if e.Err != nil {
			return Description{}, e.Err
		}
		d.Waste = max(d.Waste-int64(e.Ref.Length), 0)
		if e.Level == 0 && e.First <= (i.Size()-1)>>shift {
			use := d.Codecs[kindNames[e.Ref.Kind]]
			use.Chunks++
			use.PlainBytes += min(1<<shift, i.Size()-e.First<<shift)
			use.StoredBytes += int64(e.Ref.Length)
			d.Codecs[kindNames[e.Ref.Kind]] = use
		}
	}
	return d, nil
}

// StoredLength is the length of the record that a chunk of plain would take.
func (s *Store) StoredLength(plain []byte, codec Codec) int {
	if isZero(plain) {
		return 0
	}
	scratch := s.encoders.get()
	defer s.encoders.put(scratch)
	_, length := scratch.Encode(scratch.bytes(len(plain)), plain, codec.wanted(), codec.level)
	return format.FrameSize + length
}
