package inspect

import (
	"lz78fs/store/internal/snapshot"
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
	// ParityBytes is the length of a sealed blob's trailer.
	ParityBytes int64
	// Codecs is keyed by codec name; a classic file's starts with "classic-", and the log is "log".
	Codecs map[string]CodecUse
}

// Describe reads a file's header and index, but no chunk.
func Describe(b snapshot.Source) (Description, error) {
	for range snapshot.StaleRetries {
		info, err := snapshot.Probe(b, snapshot.Info{})
		if err != nil {
			return Description{}, err
		}
		d, err := describe(b, info)
		if !snapshot.IsDamage(err) {
			return d, err
		}
		if now, probeErr := snapshot.Probe(b, info); probeErr == nil && now == info {
			return Description{}, err
		}
	}
	return Description{}, snapshot.ErrStale
}

func describe(b snapshot.Source, i snapshot.Info) (Description, error) {
	length, err := b.Size()
	d := Description{PlainSize: i.Size(), Codecs: map[string]CodecUse{}}
	if i.IsClassic() {
		d.Codecs["classic-"+i.ClassicKind.Name()] = CodecUse{PlainBytes: i.Size(), StoredBytes: length}
	}
	if err != nil || !i.IsBlob {
		return d, err
	}
	shift := i.Header.ChunkShift
	d.ChunkSize, d.Waste = 1<<shift, max(length-i.Floor()-i.Log.Length, 0)
	if i.Header.IsSealed() {
		d.ParityBytes = i.Header.Trailer().End() - i.Header.End
		d.Waste = max(d.Waste-d.ParityBytes, 0)
	}
	if i.Log.Length > 0 {
		d.Codecs["log"] = CodecUse{StoredBytes: i.Log.Length}
	}
	for e := range i.Entries(b, 0) {
		if e.Err != nil {
			return Description{}, e.Err
		}
		d.Waste = max(d.Waste-int64(e.Ref.Length), 0)
		if e.Level == 0 && e.First <= (i.Size()-1)>>shift {
			use := d.Codecs[e.Ref.Kind.Name()]
			use.Chunks++
			use.PlainBytes += min(1<<shift, i.Size()-e.First<<shift)
			use.StoredBytes += int64(e.Ref.Length)
			d.Codecs[e.Ref.Kind.Name()] = use
		}
	}
	return d, nil
}
