// Package repair puts back a damaged blob's bytes, from its parity and from
// another copy. It writes only what the blob's own checksums vouch for, where
// they say that it was, so it needs no commit and can be killed at any point.
package repair

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"math"

	"lz78fs/store/internal/codec"
	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
	"lz78fs/store/internal/parity"
	"lz78fs/store/internal/snapshot"
)

// Disk is the file that holds a damaged blob.
type Disk interface {
	snapshot.Source
	WriteAt(p []byte, offset int64) (int, error)
	Truncate(size int64) error
}

// Spare is another copy of the blob, of any age and in any state. The zero value is none.
type Spare struct {
	snapshot.Source
	// AsRecent says that the blob has not been modified since the copy was.
	AsRecent bool
}

// Run repairs what it can. Damage that remains is no error.
func Run(ctx context.Context, disk Disk, spare Spare) error {
	ours, theirs := watch(disk), &snapshot.Watched{Source: spare.Source}
	if spare.Source != nil {
		spare.Source = theirs
	}
	err := (&repairer{ctx: ctx, disk: ours, spare: spare}).run()
	return cmp.Or(ours.Err(), theirs.Err(), unlessSuperseded(err))
}

func (r *repairer) run() error {
	info, err := r.header()
	if err != nil || !info.IsBlob {
		return err
	}
	intact, err := r.content(info)
	if err != nil || !intact || !info.Header.IsSealed() {
		return err
	}
	return parity.Write(r.ctx, info.Header.Trailer(), r.disk, r.putter(info))
}

// Content repairs a blob's header and records from its parity, and returns the first damage that remains.
func Content(ctx context.Context, disk Disk, info snapshot.Info) error {
	if damage := FirstDamage(ctx, disk, info); !snapshot.IsDamage(damage) {
		return damage
	}
	r := &repairer{ctx: ctx, disk: watch(disk)}
	if _, err := r.content(info); err != nil {
		return err
	}
	return FirstDamage(ctx, disk, info)
}

// FirstDamage verifies a blob's header and records as they stand, without parity and without decoding.
func FirstDamage(ctx context.Context, b snapshot.Source, info snapshot.Info) (first error) {
	if now, err := snapshot.Probe(b, snapshot.Info{}); err != nil {
		return err
	} else if now.HeaderHealed {
		return &snapshot.DamageError{Length: -1, Cause: snapshot.ErrHeaderHealed}
	}
	err := eachDamaged(ctx, b, info, func(e index.Entry) bool {
		first = e.Err
		return false
	})
	return errors.Join(first, err)
}

func eachDamaged(ctx context.Context, b snapshot.Source, info snapshot.Info, damaged func(index.Entry) bool) error {
	buffer, records := codec.NewBuffer(), snapshot.Records{Source: b, ChunkShift: info.Header.ChunkShift}
	defer buffer.Free()
	for e := range info.EntriesBy(records, 0) {
		if e.Level == 0 {
			_, e.Err = records.Read(buffer.Sized(int(e.Ref.Length)), e.Ref, e.Place)
		}
		if ctx.Err() != nil || e.Err != nil && !damaged(e) {
			break
		}
	}
	return ctx.Err()
}

type repairer struct {
	ctx   context.Context
	disk  Disk
	spare Spare
	// writes counts the repairs, each of which may bring more within reach.
	writes int
	// isLatest says that the whole blob has been searched for signs of a later commit.
	isLatest bool
}

func (r *repairer) spareFile() io.ReaderAt {
	if r.spare.Source == nil {
		return nil
	}
	return r.spare.Source
}

// header returns the zero Info if the header cannot be had.
func (r *repairer) header() (snapshot.Info, error) {
	info, err := snapshot.Probe(r.disk, snapshot.Info{})
	if err != nil {
		info, err = snapshot.HealHeader(r.disk, r.spareFile(), math.MaxInt64, snapshot.Info{})
	}
	head := make([]byte, info.Floor())
	switch {
	case err == nil && !info.HeaderHealed:
		return info, nil
	case err == nil:
		r.isLatest = true // or it would not have been healed
		// A cell can be written where its header alone cannot.
		if _, err := r.scrub(info); err != nil {
			return snapshot.Info{}, err
		}
		info.Header.Put(head)
	case r.spare.Source != nil:
		head = r.headerFromSpare()
	default:
		head = nil
	}
	if err := r.ctx.Err(); err != nil || head == nil {
		return snapshot.Info{}, err
	}
	if !r.holds(head, 0) {
		if err := r.write(head, 0); err != nil {
			return snapshot.Info{}, err
		}
	}
	return snapshot.Probe(r.disk, snapshot.Info{})
}

func (r *repairer) scrub(info snapshot.Info) (parity.Findings, error) {
	trailer := info.Header.Trailer()
	// A forged header must not make the scrub long.
	if length, err := r.disk.Size(); err != nil || length < trailer.Covered {
		return parity.Findings{}, err
	}
	return parity.Healer{Trailer: trailer, File: r.disk, Spare: r.spareFile()}.Scrub(r.ctx, r.putter(info))
}

// content reports whether all records are intact in the end.
func (r *repairer) content(info snapshot.Info) (intact bool, err error) {
	for round, before := 0, -1; r.writes > before && !intact && round <= 2*format.MaxDepth; round++ {
		if before = r.writes; info.Header.IsSealed() {
			if _, err := r.scrub(info); err != nil {
				return false, err
			}
		}
		intact = true
		donor := r.newDonor()
		walkErr := eachDamaged(r.ctx, r.disk, info, func(e index.Entry) bool {
			intact = false
			// A long header may have taken the place of a first record that was already lost.
			if info.Log.Start == 0 || e.Ref.Offset >= format.LongHeaderSize {
				err = r.putter(info)(donor.record(e, info.Header.ChunkShift), e.Ref.Offset)
			}
			return err == nil
		})
		if err = errors.Join(err, walkErr); err != nil {
			return false, err
		}
	}
	return intact, r.putter(info)(r.logFromSpare(info), info.Log.Start)
}

// putter returns the way to write what a header vouches for, where the disk does not hold it already.
func (r *repairer) putter(info snapshot.Info) func(p []byte, offset int64) error {
	return func(p []byte, offset int64) error {
		if r.holds(p, offset) {
			return nil
		}
		if err := r.checkWrite(info.Header, offset, offset+int64(len(p))); err != nil {
			return err
		}
		return r.write(p, offset)
	}
}

func (r *repairer) holds(p []byte, offset int64) bool {
	found := make([]byte, len(p))
	return len(p) == 0 || parity.ReadAroundFaults(r.disk, found, offset) && bytes.Equal(found, p)
}

func (r *repairer) write(p []byte, offset int64) error {
	r.writes++
	if err := writeFull(r.disk, p, offset); !isMediumError(err) {
		return err
	}
	return putWholeBlocks(r.disk, p, offset)
}
