package fs

import (
	"math"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// How the node table follows renames and removals. No lock is held across the
// backing call, so one that hangs holds up only the paths that it changes.

// moving is the movedAt of a node whose name is being changed.
const moving = math.MaxUint64

// beginMove holds back the paths through some nodes, which may be nil, until end.
func (t *nodeTable) beginMove(nodes ...*node) (end func()) {
	mark := func(at uint64) {
		for _, n := range nodes {
			if n != nil {
				n.movedAt = at
			}
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	mark(moving)
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.moves++
		mark(t.moves)
		t.moved.Broadcast()
	}
}

// unlink records that l is gone. It takes over pin, and keeps it if the node has no other way to its file.
func (t *nodeTable) unlink(l link, last bool, pin int) {
	t.mu.Lock()
	n := l.dir.children[l.name]
	if n != nil && n.linksMade.Load() > 0 {
		n.linksMade.Add(-1)
	}
	if t.dropWay(l); n != nil && n.lookups > 0 && pin != noFD && n.pin == noFD && (len(n.ways) == 0 || last) {
		t.dropWays(n)
		n.pin, pin = pin, noFD
		t.pins++
		t.lastPin = time.Now()
	}
	t.mu.Unlock()
	closeFD(pin)
}

// rename records that the entry at from is now at to, and with exchange the reverse too.
func (t *nodeTable) rename(from, to link, exchange bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	take := func(l link) (*node, way) {
		n := l.dir.children[l.name]
		if n == nil {
			return nil, way{}
		}
		defer t.dropWay(l)
		return n, n.ways[n.wayAt(l)]
	}
	moved, movedWay := take(from)
	if other, otherWay := take(to); other != nil && exchange {
		t.addWay(other, way{from, otherWay.number})
	}
	if moved != nil {
		t.addWay(moved, way{to, movedWay.number})
	}
}

// merge gives n's names to its twin.
func (t *nodeTable) merge(n, twin *node) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byID[twin.id] == twin {
		for _, w := range slices.Clone(n.ways) {
			t.addWay(twin, w)
			twin.linksMade.Add(1)
		}
	}
}

// routes returns a node's paths and the count of moves that they are good for, or a copy of its pin.
func (t *nodeTable) routes(n *node) (routes []route, moves uint64, pin int, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for n.lastMove() == moving {
		t.moved.Wait()
	}
	if n.pin != noFD {
		pin, err = unix.FcntlInt(uintptr(n.pin), unix.F_DUPFD_CLOEXEC, 0)
		return nil, 0, pin, err
	}
	return n.routes(), t.moves, noFD, nil
}

// arrived judges what a route led to: st, or nil for nothing. If the route has moved meanwhile, that says nothing.
func (t *nodeTable) arrived(n *node, r route, moves uint64, st *unix.Stat_t) (isNode, hasMoved bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case n.lastMove() > moves:
		return false, true
	case st == nil || r.dir == nil:
		return st != nil, false
	case n.wayAt(r.link) < 0 || !t.isStill(n, r.way, st):
		return false, false
	}
	t.saw(n, r.link, st)
	return true, false
}

// awaitDeletions gives the kernel a moment to forget the files just deleted,
// whose space comes back only then. It reports whether there were any.
func (t *nodeTable) awaitDeletions() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	deadline := t.lastPin.Add(250 * time.Millisecond)
	recent := time.Now().Before(deadline)
	for t.pins > 0 && time.Now().Before(deadline) {
		t.mu.Unlock()
		time.Sleep(time.Millisecond)
		t.mu.Lock()
	}
	return recent
}

// closePins comes after the last request.
func (t *nodeTable) closePins() {
	for range maxDeleting {
		t.deleting <- struct{}{}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, n := range t.byID {
		closeFD(n.pin)
		n.pin = noFD
	}
}
