package fs

import (
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// settleAfter is how long a logged change waits to be synced and marked. By
// then the kernel has written it anyway, and one sync serves many changes.
const settleAfter = 30 * time.Second

// unsettled queues the files whose logs have unmarked changes. It holds their nodes, but no descriptors.
type unsettled struct {
	working sync.Mutex // held while files are being settled
	mu      sync.Mutex
	queue   []dueNode
	queued  map[*node]bool
	timer   *time.Timer
}

type dueNode struct {
	node *node
	due  time.Time
}

func (fs *filesystem) settleLater(n *node) {
	u := &fs.unsettled
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.queued[n] {
		return
	}
	if u.queued == nil {
		u.queued = map[*node]bool{}
	}
	fs.nodes.hold(n, 1)
	u.queued[n], u.queue = true, append(u.queue, dueNode{n, time.Now().Add(settleAfter)})
	if u.timer == nil {
		u.timer = time.AfterFunc(settleAfter, func() { _ = fs.settleQueued(time.Now) }) // each failure is logged
	}
}

// next takes a file that is due by then, or sets the timer for the first that is not.
func (u *unsettled) next(by time.Time) *node {
	u.mu.Lock()
	defer u.mu.Unlock()
	if len(u.queue) == 0 {
		if u.timer != nil {
			u.timer.Stop()
		}
		u.queue, u.queued, u.timer = nil, nil, nil
		return nil
	}
	first := u.queue[0]
	if first.due.After(by) {
		u.timer.Reset(time.Until(first.due))
		return nil
	}
	u.queue = u.queue[1:]
	delete(u.queued, first.node)
	return first.node
}

func (fs *filesystem) settleQueued(by func() time.Time) error {
	fs.unsettled.working.Lock()
	defer fs.unsettled.working.Unlock()
	var failures []error
	for n := fs.unsettled.next(by()); n != nil; n = fs.unsettled.next(by()) {
		// A file that is gone needs nothing, and one that another host is writing falls to that host.
		var err error
		if r := n.rewrite.Load(); r == nil || !r.folded() {
			err = fs.change(func() error { return fs.settleClosed(n) })
		}
		if fs.nodes.hold(n, -1); err != nil && !isOneOf(err, unix.ESTALE, unix.ENOENT, unix.EBUSY, unix.EROFS, errStopping) {
			fs.logFailure(n, "syncing the log", err)
			failures = append(failures, fs.named(n, err))
		}
	}
	return errors.Join(failures...)
}

// settleAll leaves every blob at rest, but for what is written meanwhile.
func (fs *filesystem) settleAll() error {
	fs.lingering.endAll()
	by := time.Now().Add(settleAfter)
	return fs.settleQueued(func() time.Time { return by })
}

// settleClosed opens the file for the purpose.
func (fs *filesystem) settleClosed(n *node) error {
	h, _, err := fs.open(n, true)
	if err != nil {
		return err
	}
	return errors.Join(fs.settleOpen(h.node), fs.release(h))
}

// settleOpen holds the node meanwhile, so that no one sets the time that it puts back.
func (fs *filesystem) settleOpen(n *node) error {
	return fs.with(n, func(_ int, st *unix.Stat_t) error {
		if n.open == nil {
			return nil
		}
		return n.open.file.Settle(time.Unix(st.Mtim.Unix()))
	})
}

// finishWrites comes before a file is given set-id bits or capabilities,
// which a later write to the blob would take away again.
func (fs *filesystem) finishWrites(n *node) error {
	if n.kind != unix.S_IFREG {
		return nil
	}
	err := fs.settleOpen(n)
	fs.unsettled.mu.Lock()
	queued := fs.unsettled.queued[n]
	if fs.unsettled.mu.Unlock(); queued && err == nil {
		return fs.settleClosed(n)
	}
	return err
}

func isOneOf(err error, kinds ...error) bool {
	return slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) })
}
