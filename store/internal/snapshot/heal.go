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
	frame, err := r.readFrom(parity.Healer{Trailer: r.seal.header.Trailer(), File: r.Source}, record, ref, at)
	if err != nil {
		return frame, r.Damage(at, fmt.Errorf("%w, and %w", cause, parity.ErrBeyondReach))
	}
	if r.seal.healed != nil {
		damage := r.Damage(at, cause)
		damage.Repairable = true
		r.seal.healed(damage)
	}
	return frame, nil
}

// HealHeader rebuilds the header of a sealed blob that has a card within reach of its end. spare may be nil.
func HealHeader(b Source, spare io.ReaderAt, reach int64) (Info, error) {
	length, err := b.Size()
	if err != nil {
		return Info{}, err
	}
	trailer, found := parity.Find(b, length, reach)
	if !found {
		return Info{}, errNoTrailer
	}
	head := make([]byte, min(format.LongHeaderSize, trailer.Covered))
	_, err = parity.Healer{Trailer: trailer, File: b, Spare: spare}.ReadAt(head, 0)
	header, parseErr := format.ParseHeader(head)
	if err != nil || parseErr != nil || !header.IsSealed() || header.Trailer() != trailer {
		return Info{}, damagedFile(fmt.Errorf("the header is lost, and %w", parity.ErrBeyondReach))
	}
	info := Of(header)
	info.Roomy, info.HeaderHealed = format.LeavesRoom(head), true
	return info, nil
}

var errNoTrailer = errors.New("no trailer")

// ErrHeaderHealed is the cause of the damage that Info.HeaderHealed stands for.
var ErrHeaderHealed = errors.New("the header is damaged")
