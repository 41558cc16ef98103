package bundle

// maxHashes keeps the index under 128 MiB, also while it is thinned. It covers about 45 GiB of large files.
const maxHashes = 3_000_000

// location is an offset in a bundle, which it names by its place in Writer.bundles.
type location struct{ bundle, offset uint32 }

// index finds a candidate for a piece by its hash. When it is full, it keeps only a sample of the hashes.
type index struct {
	locations map[uint64]location
	limit     int
	// skipped are the bits that no hash of the sample has.
	skipped uint64
}

// add prefers the newer bundle: a piece is stored again because the older one did not give it back.
func (x *index) add(hash uint64, where location) {
	if hash&x.skipped != 0 {
		return
	}
	if old, ok := x.locations[hash]; !ok || old.bundle <= where.bundle {
		x.locations[hash] = where
	}
	for len(x.locations) > x.limit {
		x.thin()
	}
}

// thin halves the sample. It makes a new map, since one never gives memory back.
func (x *index) thin() {
	x.skipped = x.skipped<<1 | 1
	sample := map[uint64]location{}
	for hash, where := range x.locations {
		if hash&x.skipped == 0 {
			sample[hash] = where
		}
	}
	x.locations = sample
}
