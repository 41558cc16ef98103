package device

import (
	"encoding/binary"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"
)

// Requests that the fake device answers at once, and not before it is told to.
const opQuick, opStuck = 3, 1

type fakeDevice struct {
	requests        chan request
	unstuck         chan struct{}
	polls, answered atomic.Int64
}

func (d *fakeDevice) await(time.Duration) { d.polls.Add(1) }

func (d *fakeDevice) next([]byte) (request, error) {
	if r, ok := <-d.requests; ok {
		return r, nil
	}
	return nil, unix.ENODEV
}

func (d *fakeDevice) answer(r request, _ []byte) {
	if r.opcode() == opStuck {
		<-d.unstuck
	}
	d.answered.Add(1)
}

// ask returns once the requests are read and all readers are at rest.
func (d *fakeDevice) ask(count int, opcode, caller uint32) {
	for range count {
		r := make(request, headerSize)
		binary.NativeEndian.PutUint32(r[4:], opcode)
		binary.NativeEndian.PutUint32(r[32:], caller)
		d.requests <- r
		synctest.Wait()
	}
}

// withReaders also checks that an unmount ends them, with every request answered.
func withReaders(t *testing.T, use func(*testing.T, *fakeDevice, *readers)) {
	synctest.Test(t, func(t *testing.T) {
		d := &fakeDevice{requests: make(chan request), unstuck: make(chan struct{})}
		p, ended := newReaders(d, 8), make(chan error)
		go func() { ended <- p.run() }()
		use(t, d, p)
		close(d.requests)
		close(d.unstuck)
		if err := <-ended; !errors.Is(err, unix.ENODEV) || uint64(d.answered.Load()) != p.taken {
			t.Errorf("ended with %v, and %d of %d requests answered", err, d.answered.Load(), p.taken)
		}
	})
}

func TestAStuckRequestHoldsUpNoOther(t *testing.T) {
	for before := range 3 * streamAfter {
		withReaders(t, func(t *testing.T, d *fakeDevice, _ *readers) {
			d.ask(before, opQuick, 1)
			d.ask(1, opStuck, 1)
			start := time.Now()
			d.ask(1, opQuick, 2)
			if waited := time.Since(start); waited > 2*watchEvery || d.answered.Load() != int64(before)+1 {
				t.Errorf("after %d requests: waited %v, with %d answered", before, waited, d.answered.Load())
			}
		})
	}
}

func TestOnlyAStreamIsPolledFor(t *testing.T) {
	withReaders(t, func(t *testing.T, d *fakeDevice, _ *readers) {
		for i := range uint32(4 * streamAfter) {
			d.ask(1, opQuick, 1+i%2)
		}
		d.ask(4*streamAfter, opFsync, 1)
		for range 4 * streamAfter {
			time.Sleep(2 * pollFor)
			d.ask(1, opQuick, 1)
		}
		if polls := d.polls.Load(); polls != 0 {
			t.Errorf("polled %d times without a stream", polls)
		}
		d.ask(4*streamAfter, opQuick, 1)
		if polls := d.polls.Load(); polls < 2*streamAfter {
			t.Errorf("polled only %d times for a stream", polls)
		}
	})
}

func TestAnIdleMountNeitherPollsNorWatches(t *testing.T) {
	withReaders(t, func(t *testing.T, d *fakeDevice, p *readers) {
		d.ask(4*streamAfter, opQuick, 1)
		polls := d.polls.Load()
		time.Sleep(3 * watchEvery)
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.watched || p.waiting == 0 || d.polls.Load() != polls {
			t.Errorf("watched: %v, waiting: %d, further polls: %d", p.watched, p.waiting, d.polls.Load()-polls)
		}
	})
}
