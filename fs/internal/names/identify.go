package names

import (
	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// Which node a backing entry is. On a solid filesystem the inode number says.
// Elsewhere the name does, and two names share a node only if the kernel vouches
// that they are one file. Two nodes may then be one file after all: they are twins.
//
// Each exported function here counts one lookup. dir is the Link's directory, and st is filled.

// LookUp finds the node at a name.
func (t *Table) LookUp(l Link, dir backing.File, st *unix.Stat_t) (*Node, error) {
	return t.examine(l, dir, st, func() *Node {
		volume := t.volumeOf(l, dir, st)
		var same *Node
		if !volume.IsSolid() {
			if same = t.sameNumbered(l, st); same != nil && !t.isAt(same, dir, l.Name) {
				same = nil
			}
		}
		return t.remember(l, st, volume, same)
	})
}

// LookUpNew is LookUp for what the mount has just made there.
func (t *Table) LookUpNew(l Link, dir backing.File, st *unix.Stat_t) (*Node, error) {
	return t.examine(l, dir, st, func() *Node { return t.AddNew(l, l.Dir.Volume, st) })
}

// Linked is LookUp for a name that the mount has just given to n.
func (t *Table) Linked(n *Node, l Link, dir backing.File, st *unix.Stat_t) (*Node, error) {
	if !n.Volume.IsSolid() {
		n.linksMade.Add(1)
	}
	return t.examine(l, dir, st, func() *Node { return t.remember(l, st, n.Volume, n) })
}

// AddNew is LookUpNew for a file whose attributes are known, whatever had its name or number. The Link is zero if it has no name.
func (t *Table) AddNew(l Link, volume *backing.Volume, st *unix.Stat_t) *Node {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.newNode(st, volume, true)
	if reused := t.byNumber[numberOf(st)]; reused != nil && reused.Volume.IsSolid() && volume.IsSolid() {
		t.dropNames(reused)
	}
	t.assignInode(n, st, true)
	n.lookups++
	t.saw(n, l, st)
	return n
}

func (t *Table) examine(l Link, dir backing.File, st *unix.Stat_t, identify func() *Node) (*Node, error) {
	if l.Name == "." || l.Name == ".." || l.Name == "" {
		return nil, unix.EINVAL
	}
	l.Dir.entries.RLock()
	defer l.Dir.entries.RUnlock()
	if err := dir.StatAt(l.Name, st); err != nil {
		return nil, err
	}
	return identify(), nil
}

// volumeOf takes only a directory for a mount point.
func (t *Table) volumeOf(l Link, dir backing.File, st *unix.Stat_t) *backing.Volume {
	if kindOf(st) != unix.S_IFDIR || st.Dev == l.Dir.Device {
		return l.Dir.Volume
	}
	if known := t.Child(l); known != nil && known.Device == st.Dev {
		return known.Volume
	}
	return dir.VolumeAt(l.Name, t.config.MayWrite())
}

// sameNumbered returns a node that has the number of st under another name, or nil.
func (t *Table) sameNumbered(l Link, st *unix.Stat_t) *Node {
	t.mu.Lock()
	defer t.mu.Unlock()
	if named := l.Dir.children[l.Name]; named != nil && named.names[named.indexOf(l)].number == numberOf(st) {
		return nil
	}
	return t.numbered(st)
}

func (t *Table) isAt(n *Node, dir backing.File, name string) bool {
	file, err := t.Open(n, new(unix.Stat_t))
	if err != nil {
		return false
	}
	defer file.Close()
	return file.IsSameAs(dir, name)
}

// remember counts one lookup of the file st. If same is not nil, it is known to be that node.
func (t *Table) remember(l Link, st *unix.Stat_t, volume *backing.Volume, same *Node) *Node {
	t.mu.Lock()
	defer t.mu.Unlock()
	if same == nil || same.retired {
		if same = t.recognise(l, st, volume); same == nil {
			same = t.newNode(st, volume, false)
			t.assignInode(same, st, false)
		}
	}
	same.lookups++
	t.saw(same, l, st)
	return same
}

// The rest is called under mu.

func (t *Table) numbered(st *unix.Stat_t) *Node {
	if n := t.byNumber[numberOf(st)]; n != nil && n.Kind == kindOf(st) {
		return n
	}
	return nil
}

// recognise returns the node of the file st, found at l, or nil if it has none.
func (t *Table) recognise(l Link, st *unix.Stat_t, volume *backing.Volume) *Node {
	if n := t.numbered(st); n != nil && n.Volume.IsSolid() && volume.IsSolid() {
		return n
	}
	if n := l.Dir.children[l.Name]; n != nil && t.isStill(n, n.names[n.indexOf(l)], st) {
		return n
	}
	return nil
}

// isStill reports whether st, found at one of n's names, is n.
func (t *Table) isStill(n *Node, e entry, st *unix.Stat_t) bool {
	switch {
	case n.Kind != kindOf(st) || n.Device != st.Dev && n.IsDir() || n.archived != nil:
		return false
	case e.number == numberOf(st) || e.number == number{}: // it has just left the archive
		return true
	}
	// The number has changed. That happens to a file that the kernel has dropped, and on a solid filesystem to a directory.
	mayBeRenumbered := !n.Volume.IsSolid() || n.IsDir()
	mayBeReplaced := t.config.Shared
	couldJoinTwoFiles := len(n.names) > 1
	couldEvadeChecks := t.config.Guarded && n.access != accessOf(st) // the kernel made them on the old attributes
	return mayBeRenumbered && !mayBeReplaced && !couldJoinTwoFiles && !couldEvadeChecks
}
