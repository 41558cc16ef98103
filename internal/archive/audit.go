package archive

import (
	"cmp"
	"context"
	"fmt"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// LinkFaults says, by inode, which link counts differ from the entries. One that is too low would lose a
// file with one of its names. It counts hidden entries too. No change or Reload may run beside it in this process.
func (a *Archive) LinkFaults(ctx context.Context) (map[uint64]error, error) {
	counts := map[uint64]uint32{}
	for record, err := range a.catalogue.Scan(entryPrefix, after(entryPrefix)) {
		var e Entry
		var isReference bool
		if err == nil {
			e, isReference, err = decodeEntry(record.Value)
		}
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
		if listing, _ := numberIn(record.Key); e.Kind() == unix.S_IFDIR {
			counts[listing]++
		} else if isReference {
			counts[e.ID]++
		}
	}
	faults := map[uint64]error{}
	for record, err := range a.catalogue.Scan(inodePrefix, after(inodePrefix)) {
		var e *Entry
		if err == nil {
			id, _ := numberIn(record.Key)
			e, err = decodeInode(id, record.Value)
		}
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		} else if e.Links != counts[e.ID] {
			faults[e.ID] = fmt.Errorf("%w: its count of links is %d, and should be %d", ErrDamaged, e.Links, counts[e.ID])
		}
	}
	return faults, nil
}

// FetchCatalogue takes the catalogue files that have no sound copy here from another copy of the archive's directory.
func (a *Archive) FetchCatalogue(other backing.File) error { return a.catalogue.Fetch(other) }

// HasJob reports that a job is at work, or was killed, so that a bundle which the catalogue lacks is only that job's.
func (a *Archive) HasJob() bool {
	value, _ := a.catalogue.Get(jobKey) // what cannot be read proves nothing
	return value != nil
}
