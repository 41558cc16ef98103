package store

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"
)

// convert turns a classic file into a blob in place, by an ordinary commit. The
// file stays readable as it was until the header replaces its first bytes.
func (f *File) convert() error {
	err := f.putClassic()
	err = f.replace(func() error {
		if err == nil {
			err = f.blob.Commit(f.Size())
		}
		if err != nil {
			return fmt.Errorf("converting a classic file: %w", errors.Join(err, f.blob.RollBack()))
		}
		return nil
	})
	f.edited = err == nil
	return err
}

func (f *File) putClassic() error {
	classic, chunkSize := f.blob.Info(), f.blob.ChunkSize()
	buffer, number := make([]byte, min(4*MaxChunkSize, classic.Size())), int64(0)
	for number*chunkSize < classic.Size() {
		buffer = buffer[:min(int64(len(buffer)), classic.Size()-number*chunkSize)]
		if err := classic.ReadClassic(f.backing, buffer, number*chunkSize); err != nil {
			return err
		}
		var encoders errgroup.Group
		encoders.SetLimit(f.store.config.Workers)
		for plain := range slices.Chunk(buffer, int(chunkSize)) {
			this := number
			encoders.Go(func() error { return f.storeChunk(this, plain) })
			number++
		}
		if err := encoders.Wait(); err != nil {
			return err
		}
	}
	return nil
}
