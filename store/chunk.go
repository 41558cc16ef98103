package store

import (
	"math/bits"
	"sync"

	"golang.org/x/sys/unix"

	"lz78fs/store/internal/format"
)

// chunkOverhead is roughly what a cached chunk costs beyond its buffer.
const chunkOverhead = 192

// chunk is a decoded chunk in the cache. cache.mu guards every field, except
// that whoever set busy owns the bytes of data, and whoever holds a pin may read them.
type chunk struct {
	file   *File
	number int64
	data   []byte // may be shorter than the chunk size; the rest is zeros
	buffer *[]byte

	busy   bool // being loaded or changed; others wait
	pins   int
	dirty  bool // newer than its record
	kept   bool // has a lasting place: it was hit, decoded ahead, or loaded often
	served int  // bytes handed to a sequential reader
	// streamed marks a chunk that a sequential reader or writer has passed,
	// which goes at once: the kernel caches it, and its buffer is still warm.
	streamed bool

	list       *chunkList // nil while busy or being stored
	prev, next *chunk
}

func (c *chunk) cost() int64 { return int64(cap(c.data)) + chunkOverhead }

// chunkList is a queue from which any member can leave in constant time.
type chunkList struct {
	first, last *chunk
	bytes       int64
}

func (l *chunkList) push(c *chunk) {
	c.unlist()
	c.list, c.prev = l, l.last
	if l.last == nil {
		l.first = c
	} else {
		l.last.next = c
	}
	l.last = c
	l.bytes += c.cost()
}

func (c *chunk) unlist() {
	l := c.list
	if l == nil {
		return
	}
	if c.prev == nil {
		l.first = c.next
	} else {
		c.prev.next = c.next
	}
	if c.next == nil {
		l.last = c.prev
	} else {
		c.next.prev = c.prev
	}
	l.bytes -= c.cost()
	c.list, c.prev, c.next = nil, nil, nil
}

// bufferPool recycles buffers in power-of-two sizes. They are not zeroed.
type bufferPool [format.MaxChunkShift + 1]sync.Pool

func (p *bufferPool) get(length int) *[]byte {
	class := bits.Len(uint(max(length, 1<<format.MinChunkShift) - 1))
	if buffer, ok := p[class].Get().(*[]byte); ok {
		return buffer
	}
	buffer := make([]byte, 1<<class)
	_ = unix.Madvise(buffer, unix.MADV_POPULATE_WRITE) // one call is cheaper than a fault for each page
	return &buffer
}

func (p *bufferPool) put(buffer *[]byte) {
	if buffer != nil {
		p[bits.Len(uint(len(*buffer)-1))].Put(buffer)
	}
}
