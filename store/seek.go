package store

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
		if f.Info().IsClassic() || f.store.cache.drain(f) != nil {
			if offset = f.Size(); wantData {
				offset = min(from, offset)
			}
			return nil
		}
		offset, err = f.seekIndex(from, wantData)
		return err
	})
	if isDamage(err) {
		// Only a read may report damage; a program that skipped it would copy zeros.
		return offset, nil
	}
	return offset, err
}

// seekIndex counts what lies under an unreadable page as data, and returns the
// damage beside its answer.
func (f *File) seekIndex(from int64, wantData bool) (offset int64, damage error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	size := f.Size()
	chunks := (size + f.chunkSize() - 1) >> f.chunkShift
	offsetOf := func(number int64) int64 { return min(max(min(number, chunks)<<f.chunkShift, from), size) }
	number := from >> f.chunkShift
	for e := range f.index.Entries(number) {
		if e.Level > 0 && e.Err == nil {
			continue
		}
		if e.Err != nil {
			damage = e.Err
		}
		if wantData {
			return offsetOf(e.First), damage
		}
		if e.First > number {
			break
		}
		number = e.Limit()
	}
	if wantData {
		return size, nil
	}
	return offsetOf(number), damage
}
