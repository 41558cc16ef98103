package blob

import (
	"sync"
	"time"
)

// Verifying a long log for every line would make a stream of appends several times slower.
// So once a log has been verified often, each verification stands for a moment.
const (
	verifiedOften = 16
	verifiedFor   = 50 * time.Millisecond
)

// part is a chunk, or the log, of the commit that has a generation.
type part struct {
	generation uint64
	number     int64
}

const theLog = -1

// Verified remembers what was found intact lately, in all blobs, since a file may
// be opened anew for each change. The zero value is ready, and nil remembers nothing.
type Verified struct {
	mu     sync.Mutex
	recent [1024]verification
}

type verification struct {
	part  part
	at    time.Time
	times int // in a row
}

func (v *Verified) slot(p part) *verification {
	return &v.recent[(p.generation+uint64(p.number))%uint64(len(v.recent))]
}

// stands reports whether p was verified a moment ago, and at least so many times in all.
func (v *Verified) stands(p part, times int) bool {
	if v == nil {
		return false
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	last := v.slot(p)
	return last.part == p && last.times >= times && time.Since(last.at) < verifiedFor
}

// note records the result of a verification, and returns it.
func (v *Verified) note(p part, result error) error {
	if v == nil {
		return result
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	last := v.slot(p)
	if result != nil || last.part != p {
		*last = verification{part: p}
	}
	if result == nil {
		last.at, last.times = time.Now(), last.times+1
	}
	return result
}
