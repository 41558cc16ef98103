package device

import (
	"sync"
	"time"
)

const (
	// pollFor is how long after a reply the device is polled, if the last request came as soon.
	pollFor = 100 * time.Microsecond
	// streamAfter is how many light requests in a row from one thread make a stream.
	streamAfter = 8
	// watchEvery bounds how long a request of a stream can keep others from being read: two of these.
	watchEvery = time.Millisecond
	// maxWaiting is how many readers may sleep on the device.
	maxWaiting = 4
)

// queue is the device.
type queue interface {
	// await polls until a request is ready, or limit has passed.
	await(limit time.Duration)
	next(buffer []byte) (request, error)
	answer(r request, room []byte)
}

// readers are the goroutines that each read a request and answer it. Normally one
// is always waiting on the device. But the kernel would wake that one for every
// request, so a stream is left to a single reader, and a watchman starts another if it is held up.
type readers struct {
	queue   queue
	limit   int
	running sync.WaitGroup
	ended   chan struct{}

	mu             sync.Mutex
	count, waiting int
	taken          uint64 // requests so far
	caller         uint32 // of the last request
	streak         int    // light requests in a row from that caller
	watched        bool
	err            error // why reading ended
}

func newReaders(q queue, limit int) *readers {
	return &readers{queue: q, limit: max(limit, 2), ended: make(chan struct{})}
}

// run returns the first failure to read, once all requests are answered.
func (p *readers) run() error {
	p.mu.Lock()
	p.ensureWaiting()
	p.mu.Unlock()
	<-p.ended
	p.running.Wait()
	return p.err
}

// ensureWaiting is called under mu.
func (p *readers) ensureWaiting() {
	if p.waiting == 0 && p.count < p.limit && p.err == nil {
		p.count++
		p.waiting++
		p.running.Go(p.read)
	}
}

var smallReplies = sync.Pool{New: func() any { return new([smallReply]byte) }}

func (p *readers) read() {
	buffer, room := buffers.Get().(*[bufferSize]byte), smallReplies.Get().(*[smallReply]byte)
	defer buffers.Put(buffer)
	defer smallReplies.Put(room)
	for polling := false; ; {
		start := time.Now()
		if polling {
			p.queue.await(pollFor)
		}
		r, err := p.queue.next(buffer[:])
		if err != nil {
			p.fail(err)
			return
		}
		prompt := time.Since(start) < pollFor
		p.take(r)
		p.queue.answer(r, room[:])
		stays, streaming := p.rejoin()
		if !stays {
			return
		}
		polling = streaming && prompt
	}
}

func (p *readers) fail(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.count--
	if p.waiting--; p.err == nil {
		p.err = err
		close(p.ended)
	}
}

// take sees to it that the next request is read while r is answered.
func (p *readers) take(r request) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting--
	p.taken++
	switch {
	case r.isAftermath():
	case r.isHeavy() || r.caller() != p.caller || r.caller() == 0:
		p.caller, p.streak = r.caller(), 0
	default:
		p.streak = min(p.streak+1, streamAfter)
	}
	switch {
	case p.streak < streamAfter && !r.isForget():
		p.ensureWaiting()
	case p.waiting == 0 && !p.watched:
		p.watched = true
		p.running.Go(p.watch)
	}
}

// rejoin says whether a reader that has answered should wait for another request.
func (p *readers) rejoin() (stays, streaming bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	streaming = p.streak == streamAfter
	if p.waiting >= maxWaiting || streaming && p.waiting > 0 || p.err != nil {
		p.count--
		return false, streaming
	}
	p.waiting++
	return true, streaming
}

// watch ends once a whole round has brought no request, so an idle mount has no timer.
func (p *readers) watch() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for seen := uint64(0); seen != p.taken; {
		seen = p.taken
		p.mu.Unlock()
		time.Sleep(watchEvery)
		p.mu.Lock()
	}
	p.watched = false
	p.ensureWaiting()
}
