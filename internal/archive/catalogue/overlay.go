package catalogue

import (
	"slices"
	"sort"
)

const (
	// maxOverlay is the number of edited keys at which a fold is due, since small edits take more memory than log.
	maxOverlay = 128 << 10
	// blockSize bounds the records that an insertion moves.
	blockSize = 128
)

// overlay has the latest edit of each key since the last fold.
type overlay struct {
	blocks [][]Record // sorted within and across; none is empty
	count  int
}

// apply takes a batch's payload, which it keeps.
func (o *overlay) apply(payload []byte) error { return decodeBatch(payload, o.put) }

// find returns where key is or belongs. There must be a block.
func (o *overlay) find(key string) (block, i int) {
	block = sort.Search(len(o.blocks)-1, func(b int) bool { return o.blocks[b+1][0].Key > key })
	return block, searchRecords(o.blocks[block], key)
}

// searchRecords returns the number of records before key.
func searchRecords(sorted []Record, key string) int {
	return sort.Search(len(sorted), func(i int) bool { return sorted[i].Key >= key })
}

func (o *overlay) get(key string) (value []byte, edited bool) {
	if o.count == 0 {
		return nil, false
	}
	if b, i := o.find(key); i < len(o.blocks[b]) && o.blocks[b][i].Key == key {
		return o.blocks[b][i].Value, true
	}
	return nil, false
}

func (o *overlay) put(edit Record) {
	if o.count == 0 {
		o.blocks, o.count = [][]Record{{edit}}, 1
		return
	}
	b, i := o.find(edit.Key)
	block := o.blocks[b]
	if i < len(block) && block[i].Key == edit.Key {
		block[i] = edit
		return
	}
	o.count++
	block = slices.Insert(block, i, edit)
	o.blocks[b] = block
	if len(block) == blockSize {
		o.blocks[b] = slices.Clone(block[:blockSize/2])
		o.blocks = slices.Insert(o.blocks, b+1, block[:copy(block, block[blockSize/2:])])
	}
}

// appendRange appends the edits in [from, to) to dst, until that has limit of them.
func (o *overlay) appendRange(dst []Record, from, to string, limit int) []Record {
	if o.count == 0 {
		return dst
	}
	for b, i := o.find(from); b < len(o.blocks); b, i = b+1, 0 {
		for _, edit := range o.blocks[b][i:] {
			if len(dst) == limit || !isBefore(edit.Key, to) {
				return dst
			}
			dst = append(dst, edit)
		}
	}
	return dst
}
