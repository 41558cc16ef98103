package storetest

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"testing"

	"github.com/zeebo/xxh3"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
	"lz78fs/store/internal/snapshot"
	"lz78fs/store/internal/space"
)

// CheckStructure verifies that a blob's records are apart from each other and
// from the space that may be reused, and that the header's totals are right.
func CheckStructure(stored []byte, extents []space.Extent) error {
	disk := Holding(stored)
	info, err := snapshot.Probe(disk, snapshot.Info{})
	if err != nil || !info.IsBlob {
		return err
	}
	live := int64(0)
	for e := range info.Entries(disk, 0) {
		switch {
		case e.Err != nil:
			return e.Err
		case e.Ref.End() > info.Header.End:
			return fmt.Errorf("%+v reaches past the header's end %d", e, info.Header.End)
		case e.First<<info.Header.ChunkShift >= info.Size():
			return fmt.Errorf("%+v lies past the size %d", e, info.Size())
		}
		extents = append(extents, space.Of(e.Ref))
		live += int64(e.Ref.Length)
	}
	if _, err := info.ReadLog(disk); err != nil {
		return err
	}
	if info.Log.End() > info.Log.Start {
		extents = append(extents, space.Extent{Start: info.Log.Start, End: info.Log.End()})
	}
	slices.SortFunc(extents, func(a, b space.Extent) int { return cmp.Compare(a.Start, b.Start) })
	end := int64(format.HeaderSize)
	if info.Log.Start > 0 {
		end = format.LongHeaderSize
	}
	for _, e := range extents {
		if e.Start < end {
			return fmt.Errorf("%v overlaps what ends at %d", e, end)
		}
		end = e.End
	}
	if live != info.Header.Live || info.Header.End > int64(len(stored)) {
		return fmt.Errorf("%+v, but %d bytes are live and the length is %d", info.Header, live, len(stored))
	}
	return nil
}

// RecordAt finds the record at a place in a blob's index.
func RecordAt(t testing.TB, stored []byte, at index.Place) format.Ref {
	disk := Holding(stored)
	info, err := snapshot.Probe(disk, snapshot.Info{})
	Must(t, err)
	for e := range info.Entries(disk, 0) {
		if e.Place == at {
			return e.Ref
		}
	}
	t.Fatalf("no record at %+v", at)
	return format.Ref{}
}

// MendHeader makes a header's checksum right, so that a fuzzer gets past it.
func MendHeader(stored []byte) {
	sum := xxh3.Hash(stored[:format.HeaderSize-8])
	if stored[11] >= 0x80 && len(stored) >= format.LongHeaderSize {
		sum = xxh3.HashSeed(stored[format.HeaderSize:format.LongHeaderSize], sum)
	}
	binary.LittleEndian.PutUint64(stored[format.HeaderSize-8:], sum)
}
