package codec

import (
	"sync"

	"lz78fs/store/internal/format"
)

// Buffer is reusable memory.
type Buffer []byte

var buffers = sync.Pool{New: func() any { return new(Buffer) }}

// NewBuffer lends a buffer until Free. Unlike a Coder, it may be held across I/O that hangs.
func NewBuffer() *Buffer { return buffers.Get().(*Buffer) }

// Free gives the buffer back.
func (b *Buffer) Free() { buffers.Put(b) }

// Sized returns length arbitrary bytes.
func (b *Buffer) Sized(length int) []byte {
	if cap(*b) < length {
		*b = make([]byte, length+length/8)
	}
	return (*b)[:length]
}

// Pool shares a fixed number of Coders, so that their tables do not grow with
// the number of callers. The most recently used works first.
type Pool struct {
	tokens chan struct{}
	mu     sync.Mutex
	idle   []*Coder
}

// NewPool returns a pool that runs up to size calls at once.
func NewPool(size int) *Pool { return &Pool{tokens: make(chan struct{}, size)} }

// Encode is Coder.Encode.
func (p *Pool) Encode(dst, plain []byte, want Choice) (format.Kind, int) {
	c := p.get()
	defer p.put(c)
	return c.Encode(dst, plain, want)
}

// Decode is Coder.Decode.
func (p *Pool) Decode(plain, payload []byte, kind format.Kind) error {
	c := p.get()
	defer p.put(c)
	return c.Decode(plain, payload, kind)
}

func (p *Pool) get() *Coder {
	p.tokens <- struct{}{}
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.idle) == 0 {
		return new(Coder)
	}
	c := p.idle[len(p.idle)-1]
	p.idle = p.idle[:len(p.idle)-1]
	return c
}

func (p *Pool) put(c *Coder) {
	p.mu.Lock()
	p.idle = append(p.idle, c)
	p.mu.Unlock()
	<-p.tokens
}
