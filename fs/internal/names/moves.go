package names

import (
	"math"
	"slices"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// moving is the movedAt of a node whose name is being changed.
const moving = math.MaxUint64

// Remove deletes a name from its directory, which is open as dir.
func (t *Table) Remove(l Link, dir backing.File, isDir bool) error {
	l.Dir.entries.Lock()
	defer l.Dir.entries.Unlock()
	victim := t.Child(l)
	defer t.beginMove(victim)()
	pin, remove := pinEntry(victim, dir, l.Name), dir.Unlink
	if isDir {
		remove = dir.Rmdir
	}
	if err := remove(l.Name); err != nil {
		pin.Close()
		return err
	}
	t.removed(l, pin)
	return nil
}

// Rename takes the flags of renameat2. It needs no order among its locks, as the kernel holds both directories.
func (t *Table) Rename(from Link, fromDir backing.File, to Link, toDir backing.File, flags uint) error {
	from.Dir.entries.Lock()
	defer from.Dir.entries.Unlock()
	if to.Dir != from.Dir {
		to.Dir.entries.Lock()
		defer to.Dir.entries.Unlock()
	}
	moved, replaced := t.Child(from), t.Child(to)
	defer t.beginMove(moved, replaced)()
	pin, exchange := pinEntry(replaced, toDir, to.Name), flags&unix.RENAME_EXCHANGE != 0
	// Renaming one link of a file onto another does nothing.
	if err := fromDir.Rename(from.Name, toDir, to.Name, flags); err != nil || moved == replaced {
		pin.Close()
		return err
	}
	if exchange {
		pin.Close()
	} else {
		t.removed(to, pin)
	}
	t.renamed(from, to, exchange)
	if st := new(unix.Stat_t); !to.Dir.Volume.IsSolid() && toDir.StatRenamed(to.Name, st) == nil {
		t.renumber(to, st)
	}
	return nil
}

// beginMove holds back the paths through some nodes, which may be nil, until end.
func (t *Table) beginMove(nodes ...*Node) (end func()) {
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

// renamed records that the entry at from is now at to, and with exchange the reverse too.
func (t *Table) renamed(from, to Link, exchange bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	take := func(l Link) (*Node, number) {
		n := l.Dir.children[l.Name]
		if n == nil {
			return nil, number{}
		}
		defer t.dropName(l)
		return n, n.names[n.indexOf(l)].number
	}
	moved, movedNumber := take(from)
	if other, otherNumber := take(to); other != nil && exchange {
		t.addName(other, entry{from, otherNumber})
	}
	if moved != nil {
		t.addName(moved, entry{to, movedNumber})
	}
}

// renumber follows a filesystem on which a file's number goes with its name.
func (t *Table) renumber(l Link, st *unix.Stat_t) {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := l.Dir.children[l.Name]
	if n == nil {
		return
	}
	if st.Ino != n.inode.Load() {
		t.assignInode(n, st, st.Nlink <= 1 || n.IsDir())
	}
	t.saw(n, l, st)
}

// Merge gives n's names to its twin.
func (t *Table) Merge(n, twin *Node) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !twin.retired {
		n.mergedInto, twin.mergedInto = twin, nil
		for _, e := range slices.Clone(n.names) {
			t.addName(twin, e)
			twin.linksMade.Add(1)
		}
	}
}
