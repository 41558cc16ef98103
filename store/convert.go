package store

import (
	"errors"
	"fmt"
	"time"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/space"
)

// convert turns a classic file into a blob in place, by an ordinary commit.
// Bytes after a classic stream's end are ignored, so the file stays readable
// until the header replaces its first bytes.
func (f *File) convert(classic Info) error {
	length, err := f.backing.Size()
	if err != nil {
		return err
	}
	// The header must replace bytes that exist, or a power cut could keep only its start.
	if length < format.HeaderSize {
		length = format.HeaderSize
		if err := f.backing.Truncate(length); err != nil {
			return err
		}
	}
	blob := f.store.newFile(f.backing, f.options)
	blob.policy = f.policy
	blob.adopt(Info{isBlob: true}, 0)
	blob.space = space.New(0, length, 0)
	blob.space.Release(space.Extent{Start: format.HeaderSize, End: length})
	// An inert timer keeps it from committing half of the file.
	blob.timer = time.NewTimer(0)
	blob.changed = true
	blob.writable.Store(true)

	err = blob.copyClassic(classic)
	// Readers of the classic bytes must not meet the new header.
	f.layout.Lock()
	defer f.layout.Unlock()
	if err == nil {
		err = blob.commit()
	}
	blob.dropCache()
	err = errors.Join(err, blob.awaitEarlySync())
	f.syncErr, f.edited = blob.syncErr, err == nil
	switch converted := blob.Info(); {
	case converted.header != format.Header{}:
		f.dropCache()
		f.adopt(converted, blob.space.End())
	case !blob.headerInDoubt:
		err = errors.Join(err, f.backing.Truncate(length))
	default:
		if reloadErr := f.reloadLocked(); reloadErr != nil {
			// Still taken for classic, the file could be converted a second time.
			err = errors.Join(err, f.distrust(reloadErr))
		}
	}
	if err != nil {
		return fmt.Errorf("converting a classic file: %w", err)
	}
	return nil
}

func (f *File) copyClassic(classic Info) error {
	buffer := make([]byte, min(4*MaxChunkSize, classic.Size()))
	for offset := int64(0); offset < classic.Size(); offset += int64(len(buffer)) {
		buffer = buffer[:min(int64(len(buffer)), classic.Size()-offset)]
		if err := classic.readClassic(f.backing, buffer, offset); err != nil {
			return err
		}
		if _, err := f.write(buffer, offset); err != nil {
			return err
		}
	}
	return f.store.cache.drain(f)
}
