package lz78

import (
	"io"
	"runtime"
	"sync"
	"sync/atomic"
)

// maxWorkers bounds memory: each worker has a segmentReader of about 5 MiB.
const maxWorkers = 16

// WriteTo decodes the rest of the file to w, a segment on each core, in under
// 100 MiB. Calls to the source and to w come from several goroutines, but each
// gets one at a time, in order, and none after WriteTo has returned.
func (r *Reader) WriteTo(w io.Writer) (int64, error) {
	p := &pipeline{src: r.src, loaded: r.loaded, lastWritten: make(chan struct{}), dst: w}
	close(p.lastWritten)
	p.write(r.segment, r.unread)

	var workers sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), maxWorkers) - 1 {
		workers.Go(func() { p.work(nil) })
	}
	p.work(r.segment)
	workers.Wait()

	r.unread, r.segment.yielded = nil, r.segment.size
	r.segment.last, r.segment.err = p.err == nil, p.err
	return p.written, p.err
}

// In a pipeline each worker reads, decodes and writes a segment by itself, so
// that the bytes stay in one core's cache.
type pipeline struct {
	drained atomic.Bool // no further segment is worth reading

	reading     sync.Mutex // guards the next three
	src         io.Reader
	loaded      int
	lastWritten chan struct{} // closed when the last segment loaded has had its turn

	// The rest belongs to the worker whose turn it is.
	dst     io.Writer
	written int64
	ended   bool
	err     error
}

// work handles segments until there are no more. A nil s is made when needed.
func (p *pipeline) work(s *segmentReader) {
	for {
		p.reading.Lock()
		if p.drained.Load() {
			p.reading.Unlock()
			return
		}
		if s == nil {
			s = new(segmentReader)
		}
		s.load(p.src, p.loaded)
		if len(s.src) < segmentBytes {
			p.drained.Store(true)
		}
		turn, written := p.lastWritten, make(chan struct{})
		p.loaded, p.lastWritten = p.loaded+1, written
		p.reading.Unlock()

		piece := s.first()
		<-turn
		p.write(s, piece)
		close(written)
	}
}

// write sends piece and the rest of s to the output, unless an earlier segment ended it.
func (p *pipeline) write(s *segmentReader, piece []byte) {
	if p.ended {
		return
	}
	if len(piece) == 0 {
		piece = s.more()
	}
	for p.err == nil && len(piece) > 0 {
		n, err := p.dst.Write(piece)
		if err == nil && n < len(piece) {
			err = io.ErrShortWrite
		}
		p.written, p.err = p.written+int64(n), err
		piece = s.more()
	}
	if p.err == nil {
		p.err = s.err
	}
	if p.ended = s.last || p.err != nil; p.ended {
		p.drained.Store(true)
	}
}
