// Package space decides where in a blob a new record may go.
//
// A byte may be overwritten only when no header that a crash could leave on
// disk leads to it. So a released extent passes through two waiting rooms:
//
//	retired --HeaderWritten--> pending --Synced--> free
//
// An extent that no header ever led to is free as soon as it is released.
package space

import "slices"

// Map tracks the space of one blob. It is not safe for concurrent use.
type Map struct {
	// Live counts the bytes allocated and not released.
	Live int64
	// Fence is the lowest offset that Allocate may return.
	Fence int64

	floor       int64
	end         int64 // nothing at or past it is in use
	unpublished set   // allocated since a header write last began
	retired     set   // the newest header may still lead here
	pending     set   // an older header, perhaps the durable one, may
	free        set
}

// New returns the map of a blob of the given length, whose header says that
// live bytes are in use, all below liveEnd.
func New(live, liveEnd, length int64) Map {
	m := Map{Live: live, end: max(liveEnd, length)}
	m.pending.add(Extent{liveEnd, length})
	return m
}

// End is the length that the blob needs.
func (m *Map) End() int64 { return m.end }

// FreeBytes counts what Allocate can reuse now.
func (m *Map) FreeBytes() int64 { return m.free.bytes }

// PendingBytes counts what the next sync will free.
func (m *Map) PendingBytes() int64 { return m.pending.bytes }

// Allocate returns the lowest offset with room for length bytes, so that the
// blob's tail tends to empty.
func (m *Map) Allocate(length int64) int64 {
	offset := m.end
	for _, e := range m.free.extents[m.free.firstEndingAfter(m.Fence):] {
		if start := max(e.Start, m.Fence, m.floor); e.End-start >= length || e.End == m.end {
			offset = start
			break
		}
	}
	m.Claim(Extent{offset, offset + length})
	return offset
}

// Claim allocates an extent that the caller knows no header to lead to.
func (m *Map) Claim(e Extent) {
	m.free.remove(e)
	m.unpublished.add(e)
	m.end = max(m.end, e.End)
	m.Live += e.Len()
}

// Reserve is Claim for the log, which a header leads to before it is written.
func (m *Map) Reserve(e Extent) {
	m.free.remove(e)
	m.pending.remove(e)
	m.end = max(m.end, e.End)
	m.Live += e.Len()
}

// Lift keeps Allocate above floor for good.
func (m *Map) Lift(floor int64) { m.floor, m.end = floor, max(m.end, floor) }

// Release gives up an extent that the index no longer leads to.
func (m *Map) Release(e Extent) {
	m.Live = max(m.Live-e.Len(), 0)
	if within, ok := m.unpublished.covering(e.Start); ok && e.End <= within.End {
		m.unpublished.remove(e)
		m.free.add(e)
		return
	}
	m.retired.add(e)
}

// Found records an extent that the newest header does not lead to.
func (m *Map) Found(e Extent) {
	if within, ok := m.free.covering(e.Start); ok && e.End <= within.End {
		return
	}
	m.free.remove(e)
	m.pending.add(e)
}

// HeaderStarted precedes a header write: even a failed one may reach the disk.
func (m *Map) HeaderStarted() { m.unpublished.clear() }

// HeaderWritten follows a header write that succeeded.
func (m *Map) HeaderWritten() { m.retired.moveTo(&m.pending) }

// Synced follows a sync that made the newest header durable.
func (m *Map) Synced() { m.pending.moveTo(&m.free) }

// LiveEnd is an offset past every allocated extent, as low as the map knows.
func (m *Map) LiveEnd() int64 {
	end := m.end
	for lowered := true; lowered; {
		lowered = false
		for _, s := range []*set{&m.free, &m.pending, &m.retired} {
			if e, ok := s.covering(end - 1); ok {
				end, lowered = e.Start, true
			}
		}
	}
	return max(end, m.floor)
}

// FreeTail is the free extent at the blob's end, above floor; it may be empty.
func (m *Map) FreeTail(floor int64) Extent {
	if e, ok := m.free.covering(m.end - 1); ok && floor < m.end {
		return Extent{max(e.Start, floor), m.end}
	}
	return Extent{m.end, m.end}
}

// Cut follows the truncation of a FreeTail.
func (m *Map) Cut(tail Extent) {
	m.free.remove(tail)
	m.end = tail.Start
}

// FreeExtents lists the free extents of at least minimum bytes.
func (m *Map) FreeExtents(minimum int64) []Extent {
	m.free.remove(Extent{End: m.floor})
	return slices.DeleteFunc(slices.Clone(m.free.extents), func(e Extent) bool { return e.Len() < minimum })
}

// Footprint is the memory that ForgetSmallExtents would free.
func (m *Map) Footprint() int64 {
	return m.unpublished.footprint() + m.retired.footprint() + m.pending.footprint() + m.free.footprint()
}

// ForgetSmallExtents leaves all but the largest unused extents looking used, until they are Found again.
func (m *Map) ForgetSmallExtents() {
	for _, s := range []*set{&m.unpublished, &m.retired, &m.pending, &m.free} {
		s.keepLargest(fewExtents)
	}
}
