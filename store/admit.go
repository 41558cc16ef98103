package store

import "errors"

// byteRange is the plain bytes in [start, end).
type byteRange struct{ start, end int64 }

// admit comes before a change that only a commit can store. A commit must fold the log, so where damage
// prevents that, the change fails at once, unless what it replaces may be part of overwriting the damage.
func (f *File) admit(replaced byteRange) error {
	if err := f.prepare(); err != nil || f.foldable {
		return err
	}
	err := f.blob.VerifyFold()
	if err != nil && f.chunks.DirtyBytes() > 0 {
		// The dirty chunks may be those that replace the damage.
		if err = f.chunks.Drain(); err == nil {
			err = f.blob.VerifyFold()
		}
	}
	f.foldable = err == nil
	if damage, ok := errors.AsType[*DamageError](err); ok && f.replacesChunkBefore(replaced, damage.Offset+damage.Length) {
		return nil
	}
	return err
}

// replacesChunkBefore reports whether r holds all of a chunk that starts before limit.
func (f *File) replacesChunkBefore(r byteRange, limit int64) bool {
	chunkSize := f.chunkSize.Load()
	first := (r.start + chunkSize - 1) &^ (chunkSize - 1)
	return first < min(limit, f.Size()) && r.end >= min(first+chunkSize, f.Size())
}
