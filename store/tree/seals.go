package tree

import (
	"fmt"
	"sort"
	"sync/atomic"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// Packing says how to store plain files.
type Packing struct {
	store.Policy
	// MinSize leaves the files of a smaller plain size without a seal.
	MinSize int64
}

func (p Packing) policyFor(size int64) store.Policy {
	if size < p.MinSize {
		p.Parity = store.Parity{}
	}
	return p.Policy
}

// sealCosts sums the disk space of a job's seals, and what their percentage alone would come to.
type sealCosts struct{ cost, asked atomic.Int64 }

// add takes the length of a blob with its seal.
func (b *sealCosts) add(parity store.Parity, length, unit int64) {
	unsealed := int64(sort.Search(int(length), func(n int) bool { return int64(n)+parity.Cost(int64(n)) >= length }))
	b.cost.Add(backing.RoundUp(length, unit) - backing.RoundUp(unsealed, unit))
	b.asked.Add(shareOf(parity, unsealed))
}

// shareOf is the cost of a seal without the part that every blob pays, however small.
func shareOf(parity store.Parity, stored int64) int64 {
	const large = 1 << 30
	return int64(float64(stored) * float64(parity.Cost(large)) / large)
}

// trivialExcess is what about twenty small files pay for their seals.
const trivialExcess = 256 << 10

// warnOfSeals speaks if the seals cost twice what was asked, and the excess is a tenth of all that was stored.
func (j *job) warnOfSeals(stored int64) {
	cost, asked := j.seals.cost.Load(), j.seals.asked.Load()
	if cost-asked > max(asked, stored/10, trivialExcess) {
		j.observer.Noted(j.source.Show(j.source.start), fmt.Sprintf(
			"warning: the seals take %s where their percentage comes to %s, as a small file pays up to 12 KiB; --min-size leaves smaller files unsealed",
			formatSize(cost), formatSize(asked)))
	}
}
