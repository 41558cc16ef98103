package archive

import (
	"fmt"
	"math"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/archive/catalogue"
	"lz78fs/internal/backing"
)

// maxVacated bounds the memory of Archive.vacated, at the cost of a sync.
const maxVacated = 16 << 10

// batch gathers changes of names and inodes into one edit. It keeps its first failure for apply.
type batch struct {
	*Archive
	records []catalogue.Record
	inodes  map[uint64]*Entry
	order   []*Entry
	nextID  uint64 // 0 until one is taken
	err     error
}

func (a *Archive) newBatch() *batch { return &batch{Archive: a, inodes: map[uint64]*Entry{}} }

func (b *batch) fail(err error) {
	if b.err == nil {
		b.err = err
	}
}

func (b *batch) set(key string, value []byte) {
	b.records = append(b.records, catalogue.Record{Key: key, Value: value})
}

// edit returns the batch's own version of an inode, which apply will store.
func (b *batch) edit(e *Entry) *Entry {
	own := b.inodes[e.ID]
	if own == nil {
		own = new(*e)
		b.inodes[e.ID], b.order = own, append(b.order, own)
	}
	return own
}

// editDir is edit for the directory of a listing.
func (b *batch) editDir(listing uint64) *Entry {
	if own := b.inodes[listing]; own != nil {
		return own
	}
	dir, err := b.Inode(listing)
	if err == nil && (dir == nil || !dir.IsDir()) {
		err = fmt.Errorf("%w: it lacks the listing %d", ErrDamaged, listing)
	}
	if err != nil {
		b.fail(err)
		return new(Entry)
	}
	return b.edit(dir)
}

// newInode has no name yet.
func (b *batch) newInode(n Inode) *Entry {
	if b.nextID == 0 {
		value, err := b.catalogue.Get(nextIDKey)
		b.fail(err)
		if b.nextID = TopListing + 1; value != nil {
			d := decoder{rest: value}
			b.nextID = max(d.number(maxID/2), b.nextID)
			b.fail(d.err("the next inode's number"))
		}
	}
	n.ID, n.Links = b.nextID, 0
	b.nextID++
	return b.edit(&Entry{Inode: n, indirect: n.IsDir(), Removed: !n.IsDir()})
}

// makeIndirect gives an inode a record of its own.
func (b *batch) makeIndirect(own *Entry) {
	if !own.indirect && !own.Removed {
		b.set(entryKey(own.Dir, own.Name), encodeReference(&own.Inode))
	}
	own.indirect = true
}

func (b *batch) addName(listing uint64, name string, e *Entry) *Entry {
	own := b.edit(e)
	if own.IsDir() {
		b.editDir(listing).Links++
	} else if own.Links++; own.Links > 1 {
		b.makeIndirect(own)
	}
	if own.Dir, own.Name, own.Removed = listing, name, false; own.indirect {
		b.set(entryKey(listing, name), encodeReference(&own.Inode))
	}
	return own
}

// dropName takes the name that e was looked up by.
func (b *batch) dropName(e *Entry) *Entry {
	listing, own := e.Dir, b.edit(e)
	b.set(entryKey(listing, e.Name), nil)
	counted := own
	if own.IsDir() {
		counted = b.editDir(listing)
	}
	counted.Links -= min(counted.Links, 1)
	own.Removed = own.IsDir() || own.Links == 0
	return own
}

// detach makes a directory's listing that of the real directory at path.
func (b *batch) detach(e *Entry, path string) {
	if e.Dir != 0 {
		b.dropName(e)
	}
	own := b.edit(e)
	*own = Entry{Name: path, Inode: Inode{ID: own.ID, Mode: unix.S_IFDIR, Links: own.Links}, indirect: true}
}

// setRuns stores many runs at once, in edits of their own. Nothing leads to them until apply.
func (b *batch) setRuns(own *Entry, runs []bundle.Run) {
	if own.runs, own.spilled = runs, len(runs) > inlineRuns; !own.spilled {
		return
	}
	own.runs = nil
	b.fail(b.dropRuns(own.ID))
	var records []catalogue.Record
	for group := range slices.Chunk(runs, runsPerRecord) {
		var e encoder
		e.runs(group, 0)
		last := group[len(group)-1]
		records = append(records, catalogue.Record{Key: runsKey(own.ID, last.At+last.Length), Value: e})
	}
	records[len(records)-1].Key = runsKey(own.ID, maxSize+1)
	b.fail(b.applyInParts(records))
}

func (a *Archive) dropRuns(id uint64) error {
	var records []catalogue.Record
	for record, err := range a.catalogue.Scan(runsKey(id, 0), runsKey(id, math.MaxInt64)) {
		if err != nil {
			return err
		}
		records = append(records, catalogue.Record{Key: record.Key})
	}
	return a.applyInParts(records)
}

func (a *Archive) applyInParts(records []catalogue.Record) error {
	for part := range slices.Chunk(records, 64) {
		if err := a.catalogue.Apply(part...); err != nil {
			return err
		}
	}
	return nil
}

func now() unix.Timespec { return backing.Timespec(time.Now()) }

// apply makes the edit, and does not sync it.
func (b *batch) apply() error {
	for _, own := range b.order {
		switch {
		case own.indirect && own.Removed:
			b.set(inodeKey(own.ID), nil)
		case own.indirect:
			b.set(inodeKey(own.ID), encodeEntry(own))
		case !own.Removed:
			b.set(entryKey(own.Dir, own.Name), encodeEntry(own))
		}
	}
	if b.nextID != 0 {
		var e encoder
		e.number(b.nextID)
		b.set(nextIDKey, e)
	}
	if b.err == nil && len(b.vacated) > maxVacated {
		b.err = b.syncNames()
	}
	if b.err == nil && len(b.records) > 0 {
		b.err = b.catalogue.Apply(b.records...)
	}
	if b.err != nil {
		return b.err
	}
	for _, record := range b.records {
		if listing, name := numberIn(record.Key); record.Value == nil && record.Key[:1] == entryPrefix {
			b.vacated[entryKey(listing, b.Spelling(name))] = true
		}
	}
	for _, own := range b.order {
		b.Host.Changed(*own)
	}
	return nil
}

// commit is apply and a sync.
func (b *batch) commit() error {
	if err := b.apply(); err != nil {
		return err
	}
	return b.syncNames()
}

// syncNames is Sync, as part of a change.
func (a *Archive) syncNames() error {
	err := a.catalogue.Sync()
	if err == nil && len(a.vacated) > 0 {
		a.vacated = map[string]bool{}
	}
	return err
}
