package catalogue

import "iter"

// scanStep is how many edits a scan copies out of the overlay at a time.
const scanStep = 64

// Scan yields the records with keys in [from, to), each once and in order; an empty to means no end. It ends
// after an error. The loop's body may call any method. A scan is no snapshot: it sees changes to keys ahead of it.
func (c *Catalogue) Scan(from, to string) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		var s stretch
		for next := from; to == "" || next < to; {
			if err := c.loadStretch(&s, next, to); err != nil {
				yield(Record{}, err)
				return
			}
			next = s.end
			for record := range merge(s.leaf, s.first, s.last, s.edits) {
				if !yield(record, nil) {
					return
				}
				if c.Sequence() != s.sequence {
					next = record.Key + "\x00"
					break
				}
			}
			if next == "" {
				return
			}
		}
	}
}

// stretch is a range of keys within one leaf, as it was at one instant.
type stretch struct {
	leaf        *page
	first, last int // the leaf's records in the range, without last
	edits       []Record
	end         string // empty for none
	sequence    uint64
}

func (c *Catalogue) loadStretch(s *stretch, from, to string) (err error) {
	for current := false; !current; {
		c.mu.RLock()
		t := c.tree
		c.mu.RUnlock()
		if t == nil {
			return errClosed
		}
		if s.leaf, s.end, err = t.seek(from); err != nil {
			if err = c.explain(t, err); err != nil {
				return err
			}
			continue
		}
		if to != "" && isBefore(to, s.end) {
			s.end = to
		}
		c.mu.RLock()
		current, s.sequence = c.tree == t, c.Sequence()
		s.edits = c.overlay.appendRange(s.edits[:0], from, s.end, scanStep+1)
		c.mu.RUnlock()
	}
	if len(s.edits) > scanStep {
		s.edits, s.end = s.edits[:scanStep], s.edits[scanStep].Key
	}
	s.first, s.last = s.leaf.search(from), s.leaf.count()
	if s.end != "" {
		s.last = s.leaf.search(s.end)
	}
	return nil
}

// isBefore compares a key with the end of a range, which is empty if there is none.
func isBefore(key, end string) bool { return end == "" || key < end }

// merge yields a leaf's records from first up to last, as sorted edits change them.
func merge(leaf *page, first, last int, edits []Record) iter.Seq[Record] {
	return func(yield func(Record) bool) {
		for i, edits := first, edits; i < last || len(edits) > 0; {
			var next Record
			if len(edits) == 0 || i < last && leaf.key(i) < edits[0].Key {
				next = Record{leaf.key(i), leaf.value(i)}
				i++
			} else if next, edits = edits[0], edits[1:]; i < last && leaf.key(i) == next.Key {
				i++
			}
			if next.Value != nil && !yield(next) {
				return
			}
		}
	}
}
