package codec

import "sync"

// Scratch is what encoding or decoding one record needs.
type Scratch struct {
	Coder
	Record, Plain Buffer
}

// Buffer is reusable memory.
type Buffer []byte

// Sized returns length arbitrary bytes.
func (b *Buffer) Sized(length int) []byte {
	if cap(*b) < length {
		*b = make([]byte, length+length/8)
	}
	return (*b)[:length]
}

// Pool lends a fixed number of scratches, so that memory does not grow with
// the number of callers. The most recently used is lent first.
type Pool struct {
	tokens chan struct{}
	mu     sync.Mutex
	idle   []*Scratch
}

// NewPool returns a pool that lends up to size scratches at once.
func NewPool(size int) *Pool { return &Pool{tokens: make(chan struct{}, size)} }

// Get waits for a scratch.
func (p *Pool) Get() *Scratch {
	p.tokens <- struct{}{}
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.idle) == 0 {
		return new(Scratch)
	}
	s := p.idle[len(p.idle)-1]
	p.idle = p.idle[:len(p.idle)-1]
	return s
}

// Put gives a scratch back.
func (p *Pool) Put(s *Scratch) {
	p.mu.Lock()
	p.idle = append(p.idle, s)
	p.mu.Unlock()
	<-p.tokens
}
