package catalogue

import (
	"io"

	"github.com/zeebo/xxh3"
)

// The sizes that pages are cut to. Branches are smaller, since each fold rewrites some.
const leafSize, branchSize = 16 << 10, 4 << 10

// builder makes a tree from the left, out of records and of pages that stay as they are.
type builder struct {
	out     io.Writer
	file    uint64
	written int64
	err     error // the first failure, after which nothing is written

	// levels has the records of each level that are in no page yet. Those of lower levels have later keys.
	levels  []pending
	encoder pageEncoder
	buffer  []byte
}

type pending struct {
	records []Record
	size    int
}

func targetSize(level int) int {
	if level == 0 {
		return leafSize
	}
	return branchSize
}

// encodedSize is about what record i takes in a page. It is at least 4, which keeps a page within maxRecords.
func (p *pending) encodedSize(i int) int {
	r := p.records[i]
	size := 4 + len(r.Key) + len(r.Value)
	if i > 0 {
		size -= sharedPrefix(p.records[i-1].Key, r.Key)
	}
	return size
}

// add keeps up to one and a half pages back, so that no sliver is left at the end of a run.
func (b *builder) add(level int, r Record) {
	for len(b.levels) <= level {
		b.levels = append(b.levels, pending{})
	}
	target := targetSize(level)
	if len(r.Value) > target {
		b.flush(level) // a large value gets a page of its own
	}
	p := &b.levels[level]
	p.records = append(p.records, r)
	if p.size += p.encodedSize(len(p.records) - 1); p.size <= target*3/2 {
		return
	}
	count := 0
	for size := 0; size < target; count++ {
		size += p.encodedSize(count)
	}
	b.emit(level, count)
}

func (b *builder) flush(level int) {
	if count := len(b.levels[level].records); count > 0 {
		b.emit(level, count)
	}
}

// emit makes a page of a level's first records.
func (b *builder) emit(level, count int) {
	p := &b.levels[level]
	first := p.records[0].Key
	b.buffer = b.encoder.appendPage(b.buffer[:0], level, p.records[:count])
	ref := pageRef{b.file, uint64(b.written), uint32(len(b.buffer)), xxh3.Hash(b.buffer)}
	if b.err == nil {
		_, b.err = b.out.Write(b.buffer)
	}
	b.written += int64(len(b.buffer))
	p.records, p.size = p.records[:copy(p.records, p.records[count:])], 0
	for i := range p.records {
		p.size += p.encodedSize(i)
	}
	b.add(level+1, Record{first, ref.appendTo(nil)})
}

// keep adds a page as it is. It declines if that would leave a sliver before it, which the page's records are to fill.
func (b *builder) keep(n node) bool {
	for level := 0; level <= n.level && level < len(b.levels); level++ {
		if size := b.levels[level].size; size > 0 && size < targetSize(level)/4 && n.ref.length <= 2*leafSize {
			return false
		}
		b.flush(level)
	}
	b.add(n.level+1, Record{n.first, n.ref.appendTo(nil)})
	return true
}

// finish returns the root.
func (b *builder) finish() (pageRef, error) {
	for level := 0; level < len(b.levels); level++ {
		if records := b.levels[level].records; level > 0 && level == len(b.levels)-1 && len(records) == 1 {
			return parseRef(records[0].Value), b.err
		}
		b.flush(level)
	}
	return pageRef{}, b.err
}
