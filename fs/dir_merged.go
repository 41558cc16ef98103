package fs

import (
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/files"
)

// mergedDir has a directory's loose and archived names as they were at one moment. A name
// that moves from the one kind to the other is so listed exactly once. An offset counts names.
type mergedDir struct {
	names   []byte
	entries []mergedEntry
	// looseCount of the entries come first. The rest were archived at placement.
	looseCount, placement uint64
}

type mergedEntry struct {
	inode   uint64
	nameEnd uint32
	kind    uint32
}

// merge returns nil for a directory that has no archived names.
func (h *dirHandle) merge() (*mergedDir, error) {
	archived, err := h.ArchivedNames()
	if archived == nil {
		return nil, err
	}
	m, loose := new(mergedDir), map[string]bool{}
	own, parent := h.Numbers()
	m.add(".", own, unix.S_IFDIR)
	m.add("..", parent, unix.S_IFDIR)
	for offset, more := uint64(0), true; more; offset = h.offset {
		more = false
		if err := h.stream(offset, func(e fuse.DirEntry) bool {
			if more, loose[h.Spelling(e.Name)] = true, true; e.Name != "." && e.Name != ".." {
				m.add(e.Name, e.Ino, e.Mode)
			}
			return true
		}); err != nil {
			return nil, err
		}
	}
	m.looseCount, m.placement = uint64(len(m.entries)), h.Placement()
	for name, err := range archived {
		if err != nil {
			return nil, err
		} else if !loose[h.Spelling(name.Name)] {
			m.add(name.Name, name.ID, name.Kind)
		}
	}
	return m, nil
}

// lookUp finds a listed entry. It spares an archived one the search for a loose file, which on a share is a round trip.
func (h *dirHandle) lookUp(e fuse.DirEntry, st *unix.Stat_t) (*files.File, error) {
	if m := h.merged; m != nil && e.Off > m.looseCount && m.placement == h.Placement() {
		return h.LookUpArchived(e.Name, st)
	}
	return h.LookUp(e.Name, st)
}

func (m *mergedDir) add(name string, inode uint64, kind uint32) {
	m.names = append(m.names, name...)
	m.entries = append(m.entries, mergedEntry{inode, uint32(len(m.names)), kind})
}

func (m *mergedDir) list(offset uint64, add func(fuse.DirEntry) bool) {
	for i := offset; i < uint64(len(m.entries)); i++ {
		e, nameStart := m.entries[i], uint32(0)
		if i > 0 {
			nameStart = m.entries[i-1].nameEnd
		}
		if !add(fuse.DirEntry{Name: string(m.names[nameStart:e.nameEnd]), Ino: e.inode, Mode: e.kind, Off: i + 1}) {
			return
		}
	}
}
