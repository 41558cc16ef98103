package snapshot

import (
	"errors"
	"fmt"
	"io"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
	"lz78fs/store/internal/parity"
)

// Records returns the reader of a blob's records. If it is sealed, healed hears of each
// that was damaged and has been rebuilt in memory; it may be nil.
func (i Info) Records(b Source, healed func(*DamageError)) Records {
	r := Records{Source: b, ChunkShift: i.Header.ChunkShift}
	if i.Header.IsSealed() {
		r.seal = &seal{i.Header, healed}
	}
	return r
}

type seal struct {
	header format.Header
	healed func(*DamageError)
}

// heal reads a record again through the parity. The checksum that found the damage judges the result.
func (r Records) heal(record []byte, ref format.Ref, at index.Place, cause error) (format.Frame, error) {
	if r.seal == nil {
		return format.Frame{}, r.Damage(at, cause)
	}
	// What looks like damage may be a later record, which need not start where this one does.
	if hasTraceAfter(r.Source, r.seal.header.Generation, max(ref.Offset-format.FrameSize-1<<r.ChunkShift, 0), ref.End()) {
		return format.Frame{}, r.Damage(at, fmt.Errorf("%w, and %w", cause, ErrSuperseded))
	}
	frame, err := r.readFrom(parity.Healer{Trailer: r.seal.header.Trailer(), File: r.Source}, record, ref, at)
	if err != nil {
		return frame, r.Damage(at, fmt.Errorf("%w, and %w", cause, parity.ErrBeyondReach))
	}
	if r.seal.healed != nil && !isTransient(cause) {
		damage := r.Damage(at, cause)
		damage.Repairable = true
		r.seal.healed(damage)
	}
	return frame, nil
}

// HealHeader rebuilds the header of a sealed blob that has a card within reach of its end. spare may be nil.
// It reads all of the blob, for signs that the card is stale, unless known says that this was done.
func HealHeader(b Source, spare io.ReaderAt, reach int64, known Info) (Info, error) {
	info, err := HeaderByTrailer(b, spare, reach)
	if err != nil || known.HeaderHealed && known.Header == info.Header {
		return info, err
	}
	length, err := b.Size()
	if err != nil {
		return Info{}, err
	}
	if length > info.Header.Trailer().End() || LooksChangedSince(b, info.Header) {
		return Info{}, damagedFile(ErrSuperseded)
	}
	if err := VerifySealIsLatest(b, info.Header); err != nil {
		return Info{}, err
	}
	return info, nil
}

// HeaderByTrailer is HealHeader for telling that a file is a blob. The header may be stale.
func HeaderByTrailer(b Source, spare io.ReaderAt, reach int64) (Info, error) {
	length, err := b.Size()
	if err != nil {
		return Info{}, err
	}
	trailer, found := parity.Find(b, length, reach)
	if !found {
		return Info{}, errNoTrailer
	}
	healer, head := parity.Healer{Trailer: trailer, File: b, Spare: spare}, make([]byte, min(format.LongHeaderSize, trailer.Covered))
	_, err = healer.ReadAt(head, 0)
	header, parseErr := format.ParseHeader(head)
	// With a stale card alone, an older copy would supply all the rest.
	if err != nil || parseErr != nil || !header.IsSealed() || header.Trailer() != trailer || spare != nil && !healer.HoldsOwnParity() {
		return Info{}, damagedFile(fmt.Errorf("the header is lost, and %w", parity.ErrBeyondReach))
	}
	info := Of(header)
	info.Roomy, info.HeaderHealed = format.LeavesRoom(head), true
	return info, nil
}

var errNoTrailer = errors.New("no trailer")

// ErrHeaderHealed is the cause of the damage that Info.HeaderHealed stands for.
var ErrHeaderHealed = errors.New("the header is damaged")
