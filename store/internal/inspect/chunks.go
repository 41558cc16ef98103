package inspect

import (
	"errors"
	"iter"

	"lz78fs/store/internal/index"
	"lz78fs/store/internal/snapshot"
)

// chunk is a record, a hole or a failure, with its pieces of the log.
type chunk struct {
	index.Entry
	pieces []snapshot.Piece
}

// logDamage is the cause of damage that leaves the chunks as they were before some of their changes.
type logDamage struct{ error }

// chunksOf yields, in order, all that holds a file's content from a plain offset on.
func chunksOf(r snapshot.Records, info snapshot.Info, from int64) iter.Seq[chunk] {
	return func(yield func(chunk) bool) {
		first := from >> info.Header.ChunkShift
		var logged []chunk
		pieces, err := info.ReadLog(r.Source)
		if damage, ok := errors.AsType[*snapshot.DamageError](err); ok && first < info.Log.Limit {
			damage.Cause = logDamage{damage.Cause}
			logged = append(logged, chunk{Entry: index.Entry{Place: index.Place{First: info.Log.First}, Err: damage}})
		}
		for _, number := range pieces.Chunks() {
			if number >= first {
				logged = append(logged, chunk{index.Entry{Place: index.Place{First: number}}, pieces[number]})
			}
		}
		for e := range info.EntriesBy(r, from) {
			if e.Level > 0 && e.Err == nil {
				continue
			}
			for ; len(logged) > 0 && logged[0].First < e.Limit(); logged = logged[1:] {
				if (logged[0].First < e.First || logged[0].Err != nil) && !yield(logged[0]) {
					return
				}
			}
			if !yield(chunk{e, pieces[e.First]}) {
				return
			}
		}
		for _, c := range logged {
			if !yield(c) {
				return
			}
		}
	}
}
