package cache

import (
	"math/bits"
	"sync"

	"golang.org/x/sys/unix"
)

const (
	// chunkOverhead is roughly what a cached chunk costs beyond its buffer.
	chunkOverhead                  = 192
	minBufferShift, maxBufferShift = 6, 20
)

// Chunk is a decoded chunk in the cache. Cache.mu guards every field, except
// that whoever set busy owns the bytes of data, and whoever holds a pin may read them.
type Chunk struct {
	set    *Set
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
	prev, next *Chunk
}

func (k *Chunk) cost() int64 { return int64(cap(k.data)) + chunkOverhead }

// Data is the chunk's bytes. What they lack of the chunk size is zeros.
func (k *Chunk) Data() []byte { return k.data }

// Unpin ends a read; served counts the bytes that a streaming reader took.
func (k *Chunk) Unpin(served int) {
	c := k.set.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	if k.served += served; served > 0 && k.served >= len(k.data) {
		k.streamed = true
	}
	c.dropPin(k)
}

// Resize sets the length of a chunk being edited, keeping its bytes; new ones
// are arbitrary. A new buffer has room for at least capacity bytes.
func (k *Chunk) Resize(length, capacity int) []byte {
	if length <= cap(k.data) {
		k.data = k.data[:length]
		return k.data
	}
	c := k.set.cache
	buffer := c.buffers.get(max(length, capacity))
	copy(*buffer, k.data)
	c.buffers.put(k.buffer)

	c.mu.Lock()
	defer c.mu.Unlock()
	growth := int64(len(*buffer) - cap(k.data))
	k.buffer, k.data = buffer, (*buffer)[:length]
	if c.usage.Bytes += growth; k.dirty {
		k.set.countDirty(growth)
	}
	c.evict(&c.onTrial, c.queueLimit)
	c.evict(&c.clean, c.limit)
	return k.data
}

// chunkList is a queue from which any member can leave in constant time.
type chunkList struct {
	first, last *Chunk
	bytes       int64
}

func (l *chunkList) push(k *Chunk) {
	k.unlist()
	k.list, k.prev = l, l.last
	if l.last == nil {
		l.first = k
	} else {
		l.last.next = k
	}
	l.last = k
	l.bytes += k.cost()
}

func (k *Chunk) unlist() {
	l := k.list
	if l == nil {
		return
	}
	if k.prev == nil {
		l.first = k.next
	} else {
		k.prev.next = k.next
	}
	if k.next == nil {
		l.last = k.prev
	} else {
		k.next.prev = k.prev
	}
	l.bytes -= k.cost()
	k.list, k.prev, k.next = nil, nil, nil
}

// bufferPool recycles buffers in power-of-two sizes. They are not zeroed.
type bufferPool [maxBufferShift + 1]sync.Pool

func (p *bufferPool) get(length int) *[]byte {
	class := bits.Len(uint(max(length, 1<<minBufferShift) - 1))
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
