package store

import (
	"sync"

	"lz78fs/store/internal/codec"
)

// scratch is what encoding or decoding one record needs.
type scratch struct {
	codec.Coder
	buffer []byte
}

func (s *scratch) bytes(length int) []byte {
	if cap(s.buffer) < length {
		s.buffer = make([]byte, length+length/8)
	}
	return s.buffer[:length]
}

// scratchPool lends a fixed number of scratches, so that memory does not grow
// with the number of callers. The most recently used is lent first.
type scratchPool struct {
	tokens chan struct{}
	mu     sync.Mutex
	idle   []*scratch
}

func newScratchPool(size int) *scratchPool {
	return &scratchPool{tokens: make(chan struct{}, size)}
}

func (p *scratchPool) get() *scratch {
	p.tokens <- struct{}{}
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.idle) == 0 {
		return new(scratch)
	}
	s := p.idle[len(p.idle)-1]
	p.idle = p.idle[:len(p.idle)-1]
	return s
}

func (p *scratchPool) put(s *scratch) {
	p.mu.Lock()
	p.idle = append(p.idle, s)
	p.mu.Unlock()
	<-p.tokens
}
