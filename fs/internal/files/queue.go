package files

import (
	"errors"
	"slices"
	"sync"
	"time"
)

// queueDelay is how long a change waits to be synced. By then the kernel has
// written it anyway, and one sync serves many changes.
const queueDelay = 30 * time.Second

// delayQueue does some work on each file that is added, once, after queueDelay. It holds their nodes, but no descriptors.
type delayQueue struct {
	workers int
	work    func(*File) error // it logs its failures

	working sync.Mutex
	mu      sync.Mutex
	queue   []dueFile
	queued  map[*File]bool
	timer   *time.Timer
}

type dueFile struct {
	file        *File
	due         time.Time
	releaseNode func()
}

func (q *delayQueue) add(f *File) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.queued[f] {
		return
	}
	if q.timer == nil {
		q.queued, q.timer = map[*File]bool{}, time.AfterFunc(queueDelay, func() { _ = q.run(time.Now) })
	}
	q.queued[f], q.queue = true, append(q.queue, dueFile{f, time.Now().Add(queueDelay), f.set.Names.Hold(f.Node)})
}

func (q *delayQueue) has(f *File) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.queued[f]
}

// next takes a file that is due by then, or sets the timer for the first that is not.
func (q *delayQueue) next(by time.Time) (first dueFile, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.timer == nil:
	case len(q.queue) == 0:
		q.timer.Stop()
		q.queue, q.queued, q.timer = nil, nil, nil
	case q.queue[0].due.After(by):
		q.timer.Reset(time.Until(q.queue[0].due))
	default:
		first, q.queue, ok = q.queue[0], q.queue[1:], true
		delete(q.queued, first.file)
	}
	return first, ok
}

// flush does the work at once for all that has been added so far.
func (q *delayQueue) flush() error {
	by := time.Now().Add(queueDelay)
	return q.run(func() time.Time { return by })
}

func (q *delayQueue) run(by func() time.Time) error {
	q.working.Lock()
	defer q.working.Unlock()
	failures := make([][]error, q.workers)
	var workers sync.WaitGroup
	for i := range failures {
		workers.Go(func() {
			for next, ok := q.next(by()); ok; next, ok = q.next(by()) {
				if err := q.work(next.file); err != nil {
					failures[i] = append(failures[i], err)
				}
				next.releaseNode()
			}
		})
	}
	workers.Wait()
	return errors.Join(slices.Concat(failures...)...)
}
