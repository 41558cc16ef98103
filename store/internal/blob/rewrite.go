package blob

import (
	"math"

	"lz78fs/store/internal/codec"
	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
	"lz78fs/store/internal/space"
)

// What a job needs that stores the same content another way, in place and by ordinary commits.

// BeginRewrite follows BeginWrite. It reports whether the chunks that the header leads to
// are out of the index, so that all must be put before the next commit.
func (b *Blob) BeginRewrite(chunkShift uint8) (afresh bool, err error) {
	if err := b.Secure(); err != nil {
		return false, err
	}
	info := b.Info()
	if info.IsClassic() {
		return true, nil
	}
	if chunkShift == info.Header.ChunkShift {
		if b.usage().waste == 0 {
			return false, nil
		} else if err := b.survey(); err != nil {
			return false, err
		}
		return false, b.Sync(false)
	}
	b.mu.Lock()
	defer b.unlock()
	b.supersede(0, math.MaxInt64)
	b.records.ChunkShift, b.recipe, b.hasChunks = chunkShift, 0, false
	b.index = index.New(format.Header{}, b.records.ReadPage, (*pageStorage)(b))
	b.space = space.New(0, b.space.End(), 0)
	b.space.Release(space.Extent{Start: b.floor(), End: b.space.End()})
	b.space.Lift(b.floor())
	b.space.Reserve(logExtent(info.Log))
	return true, nil
}

// Verify decodes the chunk that was just put, whose frame has the checksum of what it should be.
func (b *Blob) Verify(number int64) error {
	ref, err := b.lookUp(number)
	if err != nil {
		return err
	}
	buffer := codec.NewBuffer()
	defer buffer.Free()
	return b.records.Decode(b.Decoders, ref, nil, number, buffer.Sized)
}

// Uncommitted is the length of the records put since the last sync.
func (b *Blob) Uncommitted() int64 {
	b.mu.Lock()
	defer b.unlock()
	return b.unsynced
}

// AllFollow says that every chunk now has this recipe, for the next commit to record.
func (b *Blob) AllFollow(recipe format.Recipe) {
	b.mu.Lock()
	defer b.unlock()
	b.recipe = recipe
}

// Squeeze compacts until no waste is left, or stop says so.
func (b *Blob) Squeeze(stop func() error) error {
	b.squeezing = stop
	defer func() { b.squeezing = nil }()
	if b.usage().waste == 0 {
		return nil
	}
	return b.compact()
}
