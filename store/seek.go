package store

import "lz78fs/store/internal/snapshot"

// NextData returns the first offset at or after from that is not in a hole,
// or false if only holes follow.
func (f *File) NextData(from int64) (offset int64, found bool, err error) {
	offset, err = f.seek(from, true)
	return offset, offset < f.Size(), err
}

// NextHole returns the first offset at or after from that is in a hole, or the size.
func (f *File) NextHole(from int64) (int64, error) { return f.seek(from, false) }

func (f *File) seek(from int64, wantData bool) (offset int64, err error) {
	if from < 0 {
		return 0, errBadRange
	}
	err = f.despiteWriters(func() error {
		f.writeMu.Lock()
		defer f.writeMu.Unlock()
		// The index must know of the dirty chunks, or they would pass for holes.
		// Where it cannot say, everything is data, which is always safe.
		if f.Info().IsClassic() || f.chunks.Drain() != nil {
			if offset = f.Size(); wantData {
				offset = min(from, offset)
			}
			return nil
		}
		size, chunkSize := f.Size(), f.chunkSize.Load()
		number, damage := f.blob.Next(from/chunkSize, wantData)
		offset = min(max(min(number, size/chunkSize+1)*chunkSize, from), size)
		return damage
	})
	if snapshot.IsDamage(err) {
		// Only a read may report damage; a program that skipped it would copy zeros.
		return offset, nil
	}
	return offset, err
}
