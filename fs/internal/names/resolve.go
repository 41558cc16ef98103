package names

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// Open opens a node with O_PATH and fills st. If its names lead elsewhere
// now, the answer is ESTALE, on which the kernel looks the path up again.
func (t *Table) Open(n *Node, st *unix.Stat_t) (backing.File, error) {
	for {
		n = t.holderOfNames(n)
		routes, moves, pin, err := t.routes(n)
		if err == nil && pin.IsOpen() {
			return withAttributes(n, pin, st)
		} else if err != nil {
			return backing.File{}, err
		}
		file, err := t.follow(n, routes, moves, unix.O_PATH, st)
		if err == nil || !errors.Is(err, errMoved) && t.holderOfNames(n) == n {
			return file, err
		}
	}
}

func (t *Table) holderOfNames(n *Node) *Node {
	t.mu.Lock()
	defer t.mu.Unlock()
	for len(n.names) == 0 && n.mergedInto != nil {
		n = n.mergedInto
	}
	return n
}

// OpenToRead is the short way to read a file or directory on a solid filesystem: one open in
// place of two. Where it returns the zero File, Open and Reopen know what to do.
func (t *Table) OpenToRead(n *Node, st *unix.Stat_t) backing.File {
	if !n.Volume.IsSolid() {
		return backing.File{}
	}
	// The name may have passed to a FIFO or a terminal.
	flags := unix.O_RDONLY | unix.O_NOATIME | unix.O_NONBLOCK | unix.O_NOCTTY
	if n.IsDir() {
		flags |= unix.O_DIRECTORY
	}
	routes, moves, pin, _ := t.routes(n) // without routes, follow fails
	pin.Close()
	file, _ := t.follow(n, routes, moves, flags, st)
	return file
}

// routes returns a node's paths and the count of moves that they are good for, or a copy of its pin.
func (t *Table) routes(n *Node) (routes []route, moves uint64, pin backing.File, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for n.lastMove() == moving {
		t.moved.Wait()
	}
	if n.pin.IsOpen() {
		pin, err = n.pin.Duplicate()
		return nil, 0, pin, err
	}
	return n.routes(), t.moves, pin, nil
}

var errMoved = errors.New("the path has moved")

func (t *Table) follow(n *Node, routes []route, moves uint64, flags int, st *unix.Stat_t) (backing.File, error) {
	failure := error(unix.ESTALE)
	// The newest name is the likeliest to be there. But where names matter, it is best to keep to one.
	if n.Volume.IsSolid() {
		slices.Reverse(routes)
	}
	for _, r := range routes {
		found := st
		file, err := t.dir.OpenBeneath(r.path, flags)
		if err == nil {
			file, err = withAttributes(n, file.On(n.Volume), st)
		}
		if err != nil {
			found = nil
		}
		isNode, hasMoved := t.arrived(n, r, moves, found)
		if isNode {
			return file, nil
		}
		file.Close()
		if hasMoved {
			return backing.File{}, errMoved
		}
		if err != nil && !backing.IsOneOf(err, unix.ENOENT, unix.ENOTDIR) {
			failure = err
		}
	}
	return backing.File{}, failure
}

// arrived judges what a route led to: st, or nil for nothing. If the route has moved meanwhile, that says nothing.
func (t *Table) arrived(n *Node, r route, moves uint64, st *unix.Stat_t) (isNode, hasMoved bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case n.lastMove() > moves:
		return false, true
	case st == nil || n.Kind != kindOf(st):
		return false, false
	case r.Dir == nil && n.archived != nil:
		t.list(n, st)
		return true, false
	case r.Dir == nil:
		return true, false
	case n.indexOf(r.Link) < 0 || !t.isStill(n, r.entry, st):
		return false, false
	}
	t.saw(n, r.Link, st)
	return true, false
}

// withAttributes fills st, or closes file.
func withAttributes(n *Node, file backing.File, st *unix.Stat_t) (backing.File, error) {
	if err := n.Stat(file, st); err != nil {
		file.Close()
		return backing.File{}, err
	}
	return file, nil
}
