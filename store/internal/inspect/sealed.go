package inspect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"lz78fs/store/internal/parity"
	"lz78fs/store/internal/snapshot"
)

// healedRanges collects the damage that a check read through.
type healedRanges struct {
	mu     sync.Mutex
	ranges []snapshot.DamageError
}

func (h *healedRanges) add(damage *snapshot.DamageError) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ranges = append(h.ranges, *damage)
}

// withTrailer adds the damage that holds no content. The trailer can be made again only if all content is readable.
func (h *healedRanges) withTrailer(ctx context.Context, b snapshot.Source, info snapshot.Info, readable bool) (found []snapshot.DamageError, err error) {
	if info.HeaderHealed {
		found = append(found, snapshot.DamageError{Length: info.Size(), Cause: snapshot.ErrHeaderHealed, Repairable: true})
	}
	slices.SortFunc(h.ranges, func(x, y snapshot.DamageError) int { return cmp.Compare(x.Offset, y.Offset) })
	for _, damage := range h.ranges {
		found = appendDamage(found, damage, info.Size())
	}
	length, err := b.Size()
	if err != nil {
		return nil, err
	}
	var cause error
	// A forged header must not make the scrub long.
	if trailer := info.Header.Trailer(); length < trailer.End() {
		cause = fmt.Errorf("the last %d bytes of the parity are cut off", trailer.End()-max(length, trailer.Covered))
	} else if bad, err := (parity.Healer{Trailer: trailer, File: b}).Scrub(ctx, nil); err != nil {
		return nil, err
	} else if bad.ParityCells+bad.Cards > 0 {
		cause = fmt.Errorf("the parity is damaged in %d of its blocks and %d of its cards", bad.ParityCells, bad.Cards)
	} else if bad.DataCells > 0 && len(found) == 0 && readable {
		cause = errors.New("unused bytes under the parity have changed")
	}
	if cause != nil {
		found = append(found, snapshot.DamageError{Offset: info.Size(), Cause: cause, Repairable: readable})
	}
	if len(found) == 0 || info.HeaderHealed {
		return found, nil
	}
	// Under a stale header, it is the later content that looks like damage.
	err = snapshot.VerifySealIsLatest(b, info.Header)
	if stale, ok := errors.AsType[*snapshot.DamageError](err); ok {
		return []snapshot.DamageError{*stale}, nil
	}
	return found, err
}
