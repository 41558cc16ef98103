package catalogue

// rewrite is one fold's walk of the tree.
type rewrite struct {
	tree *tree
	// victims are the files whose live pages all move to the new one.
	victims map[uint64]bool
	// dropped is the bytes of each file that the new tree does not need.
	dropped map[uint64]int64
	builder builder
}

// splitEdits returns the sorted edits before end, and the rest.
func splitEdits(edits []Record, end string) (before, rest []Record) {
	if end == "" {
		return edits, nil
	}
	i := searchRecords(edits, end)
	return edits[:i], edits[i:]
}

// eachChild hands visit the children of n, whose page is p, with their shares of the edits.
func eachChild(n node, p *page, edits []Record, visit func(node, []Record) error) error {
	for i := range p.count() {
		var own []Record
		child := n.child(p, i)
		own, edits = splitEdits(edits, child.end)
		if err := visit(child, own); err != nil {
			return err
		}
	}
	return nil
}

// touched returns the bytes of each file that edits will replace. It reads only branches.
func (t *tree) touched(edits []Record) (map[uint64]int64, error) {
	bytes := map[uint64]int64{}
	var visit func(node, []Record) error
	visit = func(n node, edits []Record) error {
		if len(edits) == 0 {
			return nil
		}
		if bytes[n.ref.file] += int64(n.ref.length); n.level == 0 {
			return nil
		}
		p, err := t.load(n)
		if err != nil || p.level == 0 {
			return err
		}
		return eachChild(n, p, edits, visit)
	}
	return bytes, visit(t.top(), edits)
}

// run returns the new root.
func (r *rewrite) run(edits []Record) (pageRef, error) {
	if len(edits) == 0 && len(r.victims) == 0 {
		return r.tree.root, nil
	}
	if err := r.replace(r.tree.top(), edits); err != nil {
		return pageRef{}, err
	}
	return r.builder.finish()
}

func (r *rewrite) visit(n node, edits []Record) error {
	if len(edits) == 0 {
		if moves, err := r.leadsToVictim(n); err != nil {
			return err
		} else if !moves && r.builder.keep(n) {
			return r.builder.err
		}
	}
	return r.replace(n, edits)
}

func (r *rewrite) replace(n node, edits []Record) error {
	p, err := r.tree.load(n)
	if err != nil {
		return err
	}
	r.dropped[n.ref.file] += int64(n.ref.length)
	if p.level > 0 {
		return eachChild(n, p, edits, r.visit)
	}
	for record := range merge(p, 0, p.count(), edits) {
		r.builder.add(0, record)
	}
	return r.builder.err
}

// leadsToVictim need not look under a page that is older than every victim, as no child is newer than its parent.
func (r *rewrite) leadsToVictim(n node) (bool, error) {
	possible := false
	for victim := range r.victims {
		possible = possible || victim < n.ref.file
	}
	if r.victims[n.ref.file] || n.level == 0 || !possible {
		return r.victims[n.ref.file], nil
	}
	p, err := r.tree.load(n)
	found := false
	for i := 0; err == nil && !found && i < p.count(); i++ {
		found, err = r.leadsToVictim(n.child(p, i))
	}
	return found, err
}
