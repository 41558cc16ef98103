package backingtest

import (
	"math/rand/v2"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

const sectorSize = 512

// Record is all that has happened to a Recorder's directory.
type Record struct {
	Changes []Change
	top     *inode
}

// Change is one call that has changed or synced something.
type Change struct {
	// Call is the method of backing.Calls, and Name the last element of what it was about.
	Call, Name, Label string

	number       int       // counts up
	touched      []touched // the inode of the call, or the directories of its names
	names        []naming
	removed      *inode // what has lost one of those names
	offset       int64  // of data, or the new length
	data         []byte
	xattr, value string
	metadata     bool // of a sync
}

type inode struct {
	born   attributes
	target string
	device uint64
}

func (n *inode) kind() uint32 { return n.born.mode & unix.S_IFMT }
func (n *inode) isDir() bool  { return n != nil && n.kind() == unix.S_IFDIR }

type attributes struct {
	mode, uid, gid uint32
	atime, mtime   unix.Timespec
}

func attributesOf(st *unix.Stat_t) attributes {
	return attributes{st.Mode, st.Uid, st.Gid, st.Atim, st.Mtim}
}

type touched struct {
	inode *inode
	now   attributes
	home  *inode // the directory in which it last got a name
}

type slot struct {
	dir  *inode
	name string
}

type naming struct {
	slot
	inode *inode // nil if the name has gone
}

// IsSync is also true of Syncfs.
func (c Change) IsSync() bool { return c.Call == "Sync" || c.Call == "Syncfs" }

// Precedes compares two changes of one Recorder.
func (c Change) Precedes(other Change) bool { return c.number < other.number }

// Meets reports whether two changes are about one file, or about names in one directory.
func (c Change) Meets(other Change) bool {
	return slices.ContainsFunc(c.touched, func(ours touched) bool {
		return slices.ContainsFunc(other.touched, func(theirs touched) bool { return ours.inode == theirs.inode })
	})
}

// Without is the Record in which some calls did nothing. Changes keep their indexes.
func (r Record) Without(isDropped func(Change) bool) Record {
	r.Changes = slices.Clone(r.Changes)
	for i, c := range r.Changes {
		if isDropped(c) {
			r.Changes[i] = Change{}
		}
	}
	return r
}

// Kill returns the disk as a kill before Changes[at] leaves it. What was unsynced still is.
func (r Record) Kill(t testing.TB, at int) *Recorder {
	return restore(t, Record{top: r.top, Changes: slices.Clone(r.Changes[:at])})
}

// PowerCut returns the disk as a power cut before Changes[at] leaves it. keeps decides on each change that no sync has
// made durable, and on each sector of a write, as far as a disk is free to: see survivors.
func (r Record) PowerCut(t testing.TB, at int, keeps func(Change) bool) *Recorder {
	s := survivors{keeps: keeps, synced: map[*inode]bool{}, contents: map[*inode]bool{}, dirs: map[*inode]bool{},
		made: map[*inode]bool{}, slots: map[slot]bool{}, sectors: map[sector]bool{}}
	for _, c := range slices.Backward(r.Changes[:at]) {
		s.consider(c)
	}
	slices.Reverse(s.kept)
	return restore(t, Record{top: r.top, Changes: append(s.kept, Change{Call: "Syncfs"})})
}

// Seeded returns a choice for PowerCut. By its seed it keeps nothing, or tosses a coin for each change, or for each file and directory.
func Seeded(seed uint64) func(Change) bool {
	random := rand.New(rand.NewPCG(seed, 0))
	share, byInode, chosen := []float64{0, 0.2, 0.5, 0.5, 0.5, 0.8, 0.8}[random.IntN(7)], random.IntN(2) == 0, map[*inode]bool{}
	return func(c Change) bool {
		if !byInode || len(c.touched) == 0 {
			return random.Float64() < share
		}
		n := c.touched[0].inode
		if _, known := chosen[n]; !known {
			chosen[n] = random.Float64() < share
		}
		return chosen[n]
	}
}

type sector struct {
	file   *inode
	number int64
}

// survivors takes changes from the last to the first. A sync of a file keeps its content but not its name, and that of a directory
// its names. Other changes are independent, except where no filesystem could be left so:
//
//   - The changes of one name, those of one sector, and the moves of directories keep their order.
//   - A directory is emptied before it goes, and made before anything moves into it.
//   - A rename is atomic, so a sync of either directory keeps it.
type survivors struct {
	keeps func(Change) bool
	kept  []Change

	// The rest says which of the earlier changes must be kept.
	all, dirMoves bool
	synced        map[*inode]bool // its attributes
	contents      map[*inode]bool
	dirs          map[*inode]bool // the names in it
	made          map[*inode]bool // its mkdir
	slots         map[slot]bool
	sectors       map[sector]bool
}

func (s *survivors) consider(c Change) {
	switch {
	case c.Call == "Syncfs":
		s.all = true
	case len(c.touched) == 0:
	case s.all:
		s.kept = append(s.kept, c)
	case len(c.names) > 0:
		s.considerNames(c)
	default:
		s.considerInode(c, c.touched[0].inode)
	}
}

func (s *survivors) considerInode(c Change, n *inode) {
	isKept := s.synced[n]
	switch {
	case c.Call == "Sync":
		s.contents[n], s.dirs[n], s.synced[n] = true, true, s.synced[n] || c.metadata
		return
	case c.data != nil && !s.contents[n]:
		s.considerSectors(c, n)
		return
	case c.data != nil, c.Call == "Truncate":
		isKept = s.contents[n]
	case n.kind() != unix.S_IFREG && !n.isDir(): // it cannot be opened for a sync of its own
		isKept = s.synced[c.touched[0].home]
	}
	if isKept || s.keeps(c) {
		s.kept = append(s.kept, c)
	}
}

func (s *survivors) considerSectors(c Change, n *inode) {
	for part, rest := c, c.data; len(rest) > 0; part.offset += int64(len(part.data)) {
		length := min(len(rest), int(sectorSize-part.offset%sectorSize))
		part.data, rest = rest[:length], rest[length:]
		if where := (sector{n, part.offset / sectorSize}); s.sectors[where] || s.keeps(part) {
			s.sectors[where], s.kept = true, append(s.kept, part)
		}
	}
}

func (s *survivors) considerNames(c Change) {
	last := c.names[len(c.names)-1]
	isMove := len(c.names) > 1
	movesDir := isMove && c.names[0].dir != last.dir && (last.inode.isDir() || c.names[0].inode.isDir())
	isNeeded := c.Call == "Mkdir" && s.made[last.inode]
	isKept := isNeeded || movesDir && s.dirMoves || slices.ContainsFunc(c.names, func(n naming) bool { return s.dirs[n.dir] || s.slots[n.slot] })
	if !isKept && !s.keeps(c) {
		return
	}
	s.kept, s.dirMoves = append(s.kept, c), s.dirMoves || movesDir
	for _, n := range c.names {
		s.slots[n.slot] = true
		s.made[n.dir] = s.made[n.dir] || isNeeded || isMove && c.names[0].dir != last.dir
	}
	if c.removed.isDir() {
		s.dirs[c.removed] = true
	}
}
