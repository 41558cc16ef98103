package catalogue

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"
)

// frameSize is what precedes a batch's payload: a checksum, the payload's length and a salt.
const frameSize = 16

var errBadBatch = damaged("a batch of edits is malformed")

// encodeBatch leaves the frame to sealBatch.
func encodeBatch(edits []Record) ([]byte, error) {
	size := frameSize
	for _, edit := range edits {
		if len(edit.Key) > MaxKey || len(edit.Value) > MaxValue {
			return nil, fmt.Errorf("a key of %d bytes with a value of %d is too large for the catalogue: %w", len(edit.Key), len(edit.Value), unix.E2BIG)
		}
		size += uvarintSize(len(edit.Key)) + uvarintSize(len(edit.Value)+1) + len(edit.Key) + len(edit.Value)
	}
	if size > frameSize+MaxBatch {
		return nil, fmt.Errorf("a batch of %d bytes is too large for the catalogue: %w", size, unix.E2BIG)
	}
	batch := make([]byte, frameSize, size)
	for _, edit := range edits {
		batch = append(binary.AppendUvarint(batch, uint64(len(edit.Key))), edit.Key...)
		if edit.Value == nil {
			batch = append(batch, 0)
		} else {
			batch = append(binary.AppendUvarint(batch, uint64(len(edit.Value)+1)), edit.Value...)
		}
	}
	return batch, nil
}

// sealBatch fills in the frame, and returns its checksum, from which the next batch is chained. The salt keeps
// a batch that is made again after a crash from reviving those that once followed it.
func sealBatch(batch []byte, chain uint64) uint64 {
	le.PutUint32(batch[8:], uint32(len(batch)-frameSize))
	le.PutUint32(batch[12:], rand.Uint32())
	le.PutUint64(batch, xxh3.HashSeed(batch[8:], chain))
	return le.Uint64(batch)
}

// batchSize takes a frame, and returns 0 if it can start no batch.
func batchSize(frame []byte) int64 {
	if len(frame) < frameSize {
		return 0
	} else if length := le.Uint32(frame[8:]); length > 0 && length <= MaxBatch {
		return frameSize + int64(length)
	}
	return 0
}

func followsFrom(batch []byte, chain uint64) bool {
	return le.Uint64(batch) == xxh3.HashSeed(batch[8:], chain)
}

// decodeBatch hands put values that lie in payload.
func decodeBatch(payload []byte, put func(Record)) error {
	for d := (decoder{rest: payload}); len(d.rest) > 0; {
		edit := Record{Key: string(d.bytes(d.uvarint(MaxKey)))}
		if length := d.uvarint(MaxValue + 1); length > 0 {
			edit.Value = d.bytes(length - 1)
		}
		if d.failed {
			return errBadBatch
		}
		put(edit)
	}
	return nil
}
