package index

import "lz78fs/store/internal/format"

// Set makes ref, which may be a hole, the record of a chunk.
func (x *Index) Set(number int64, ref format.Ref) error {
	if err := x.spill(); err != nil {
		return err
	}
	target := Place{First: number}
	old, err := x.find(target)
	if err != nil || ref.IsHole() && (old == nil || old.isHole()) {
		return err
	}
	for number >= x.top().Limit() {
		x.grow()
	}
	s := x.dirtyPath(target)
	x.release(s.ref)
	s.ref = ref
	return nil
}

// Rewrite makes the next Flush move the page at a place, if ref is still its record.
func (x *Index) Rewrite(at Place, ref format.Ref) error {
	if err := x.spill(); err != nil {
		return err
	}
	s, err := x.find(at)
	if s == nil || s.ref != ref {
		return err
	}
	if err := x.load(s, at); err != nil {
		return err
	}
	x.markDirty(x.dirtyPath(at).page)
	return nil
}

// spill writes dirty pages early, without a commit, to keep memory bounded.
func (x *Index) spill() error {
	if x.loaded <= maxLoaded {
		return nil
	}
	err := x.Flush()
	x.shed()
	return err
}

func (x *Index) grow() {
	if !x.root.isHole() {
		top := new(page)
		x.markDirty(top)
		top.slots[0] = x.root
		x.root = slot{page: top}
		x.loaded++
	}
	x.depth++
}

// dirtyPath marks the pages above target, which find has loaded, and returns its slot.
func (x *Index) dirtyPath(target Place) *slot {
	s, at := &x.root, x.top()
	for at.Level > target.Level {
		if s.page == nil {
			s.page = new(page)
			x.loaded++
		}
		x.markDirty(s.page)
		i := at.childIndex(target.First)
		s, at = &s.page.slots[i], at.child(i)
	}
	return s
}

func (x *Index) markDirty(p *page) {
	if !p.dirty {
		p.dirty = true
		x.dirty++
	}
}

func (x *Index) release(ref format.Ref) {
	if !ref.IsHole() {
		x.storage.Release(ref)
	}
}

// Clear turns the chunks in [from, to) into holes.
func (x *Index) Clear(from, to int64) error {
	if err := x.spill(); err != nil {
		return err
	}
	// Only pages that straddle an edge must be readable; loading them first
	// makes the change all or nothing.
	for _, edge := range []int64{from, to} {
		straddled := Place{First: edge}
		for straddled.Level < x.depth && edge%(straddled.Span()<<format.FanoutShift) == 0 {
			straddled.Level++
		}
		if _, err := x.find(straddled); err != nil {
			return err
		}
	}
	x.clear(&x.root, x.top(), from, to)
	return nil
}

func (x *Index) clear(s *slot, at Place, from, to int64) (changed bool) {
	if s.isHole() || at.First >= to || at.Limit() <= from {
		return false
	}
	if from <= at.First && at.Limit() <= to {
		// Records under an unreadable page stay allocated until a scan finds them.
		x.walk(s, at, 0, func(e Entry) bool {
			x.release(e.Ref)
			return true
		})
		*s = slot{}
		return true
	}
	for i := range s.page.slots {
		changed = x.clear(&s.page.slots[i], at.child(i), from, to) || changed
	}
	if changed {
		x.markDirty(s.page)
	}
	return changed
}

// Flush writes the dirty pages, children first.
func (x *Index) Flush() error {
	for x.depth > 0 && x.root.page != nil && x.root.page.dirty && x.root.page.onlyFirstUsed() {
		x.release(x.root.ref)
		x.root = x.root.page.slots[0]
		x.depth--
	}
	if err := x.flush(&x.root, x.top()); err != nil {
		return err
	}
	x.dirty = 0
	if x.root.isHole() {
		x.depth = 0
	}
	return nil
}

func (p *page) onlyFirstUsed() bool {
	for i := 1; i < len(p.slots); i++ {
		if !p.slots[i].isHole() {
			return false
		}
	}
	return true
}

func (x *Index) flush(s *slot, at Place) error {
	if s.page == nil || !s.page.dirty {
		return nil
	}
	var refs Refs
	for i := range s.page.slots {
		if err := x.flush(&s.page.slots[i], at.child(i)); err != nil {
			return err
		}
		refs[i] = s.page.slots[i].ref
	}
	if refs == (Refs{}) {
		x.release(s.ref)
		*s = slot{}
		return nil
	}
	ref, err := x.storage.WritePage(&refs, at)
	if err != nil {
		return err
	}
	x.release(s.ref)
	s.ref, s.page.dirty = ref, false
	return nil
}
