package fs

import (
	"errors"
	"slices"
	"sync"
	"time"
)

// queueDelay is how long a change waits to be synced. By then the kernel has
// written it anyway, and one sync serves many changes.
const queueDelay = 30 * time.Second

// delayQueue does some work on each node that is added, once, after queueDelay. It holds the nodes, but no descriptors.
type delayQueue struct {
	nodes   *nodeTable
	workers int
	work    func(*node) error

	working sync.Mutex // held while nodes are being worked on
	mu      sync.Mutex
	queue   []dueNode
	queued  map[*node]bool
	timer   *time.Timer
}

type dueNode struct {
	node *node
	due  time.Time
}

func (q *delayQueue) init(nodes *nodeTable, workers int, work func(*node) error) {
	q.nodes, q.workers, q.work = nodes, workers, work
}

func (q *delayQueue) add(n *node) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.queued[n] {
		return
	}
	if q.queued == nil {
		q.queued = map[*node]bool{}
	}
	q.nodes.hold(n, 1)
	q.queued[n], q.queue = true, append(q.queue, dueNode{n, time.Now().Add(queueDelay)})
	if q.timer == nil {
		q.timer = time.AfterFunc(queueDelay, func() { _ = q.run(time.Now) }) // work logs its failures
	}
}

func (q *delayQueue) has(n *node) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.queued[n]
}

// next takes a node that is due by then, or sets the timer for the first that is not.
func (q *delayQueue) next(by time.Time) *node {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.queue) == 0 {
		if q.timer != nil {
			q.timer.Stop()
		}
		q.queue, q.queued, q.timer = nil, nil, nil
		return nil
	}
	first := q.queue[0]
	if first.due.After(by) {
		q.timer.Reset(time.Until(first.due))
		return nil
	}
	q.queue = q.queue[1:]
	delete(q.queued, first.node)
	return first.node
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
			for n := q.next(by()); n != nil; n = q.next(by()) {
				if err := q.work(n); err != nil {
					failures[i] = append(failures[i], err)
				}
				q.nodes.hold(n, -1)
			}
		})
	}
	workers.Wait()
	return errors.Join(slices.Concat(failures...)...)
}
