package integration

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"testing"
)

// The model of one file: all that was done to it, from which follows what a reader may see.
// A call that failed, or was still running, may or may not have taken effect.

// moment is a tick of a counter that all of a run shares.
type moment int64

const never = moment(math.MaxInt64)

// observation is one look at a file, through a handle.
type observation struct {
	opened, began, ended moment
	// view tells apart the ways to a file that see each other's changes only after a close and an open.
	view string
}

type changeKind int

const (
	written changeKind = iota
	appended
	resized // to the offset from
	punched
)

// change is one call that alters a file's content.
type change struct {
	kind     changeKind
	from, to int64
	data     []byte
	// unplaced marks an append whose offset is not known.
	unplaced bool
	mapped   bool
	view     string
	// From visible on, its own view must show it; from acknowledged on, every later open must.
	began, visible, acknowledged moment
}

func (c *change) mustShowTo(o observation) bool {
	return c.acknowledged < o.opened || c.view == o.view && min(c.visible, c.acknowledged) < o.began
}

func (c *change) covers(offset int64) bool { return c.from <= offset && offset < c.to }

// history is in the order of the calls, which the test makes one at a time for each file.
type history []*change

func historyOf(content []byte) history {
	return history{{kind: written, to: int64(len(content)), data: content}}
}

// possibilities are what one offset may hold.
type possibilities struct {
	writes       []*change
	zero, absent bool
	anyButZero   bool
}

func (p possibilities) present() bool { return len(p.writes) > 0 || p.zero || p.anyButZero }

// at goes back through the changes, as far as the first that must show.
func (h history) at(offset int64, o observation) (p possibilities) {
	var mayBeHole, mustExist, mustBePunched, mayBeAppended bool
	pastTheEnd := func() {
		p.absent, p.zero, p.anyButZero = p.absent || !mustExist, p.zero || mayBeHole, p.anyButZero || mayBeAppended
	}
	for _, c := range slices.Backward(h) {
		certain := c.mustShowTo(o)
		switch {
		case c.began > o.ended:
		case c.unplaced:
			mayBeAppended = true
		case c.kind == punched:
			if c.covers(offset) {
				p.zero, mustBePunched = true, mustBePunched || certain
			}
		case offset < c.from:
			// An append never leaves a hole.
			mayBeHole, mustExist = mayBeHole || c.kind != appended, mustExist || certain
		case c.kind == resized:
			pastTheEnd()
			if certain {
				return p
			}
			p.zero = true // as on ext4, a read can meet the page that a truncation is clearing
		case c.covers(offset):
			if !mustBePunched {
				p.writes = append(p.writes, c)
			}
			if certain {
				return p
			}
		}
	}
	pastTheEnd()
	return p
}

// check judges bytes that were read at offset. A mapping also shows zeros past the end of the file.
func (h history) check(got []byte, offset int64, o observation, mapped bool) error {
	end := offset + int64(len(got))
	edges := []int64{offset, end}
	for _, c := range h {
		edges = append(edges, min(max(c.from, offset), end), min(max(c.to, offset), end))
	}
	slices.Sort(edges)
	edges = slices.Compact(edges)
	for i, from := range edges[:len(edges)-1] {
		p := h.at(from, o)
		p.zero = p.zero || mapped && p.absent
		if err := p.check(got[from-offset:edges[i+1]-offset], from); err != nil {
			return err
		}
	}
	return nil
}

// check takes a run that no change starts or ends in.
func (p possibilities) check(got []byte, offset int64) error {
	if slices.ContainsFunc(p.writes, func(c *change) bool { return bytes.HasPrefix(c.data[offset-c.from:], got) }) ||
		p.zero && bytes.Count(got, []byte{0}) == len(got) {
		return nil
	}
	for i, b := range got {
		at := offset + int64(i)
		if b == 0 && p.zero || b != 0 && p.anyButZero || slices.ContainsFunc(p.writes, func(c *change) bool { return c.data[at-c.from] == b }) {
			continue
		}
		return fmt.Errorf("offset %d holds %q, which nobody wrote there or is outdated; %v", at, got[i:min(i+24, len(got))], p)
	}
	return nil
}

// checkSize judges a file's size, or the offset at which an append landed.
func (h history) checkSize(size int64, o observation) error {
	if p := h.at(size, o); !p.absent {
		return fmt.Errorf("the file ends at %d, too early; %v", size, p)
	}
	if size > 0 && !h.at(size-1, o).present() {
		return fmt.Errorf("the file ends at %d, past all that was written", size)
	}
	return nil
}

func (p possibilities) String() string {
	var began []moment
	for _, c := range p.writes {
		began = append(began, c.began)
	}
	return fmt.Sprintf("possible are the writes begun at %v, zeros %t, the end %t", began, p.zero, p.absent)
}

// setting is one call that gives an attribute a value.
type setting struct {
	value           int64
	began, returned moment
}

// attribute is the history of a mode, a time or an extended attribute.
type attribute []*setting

func (a attribute) check(name string, got int64, o observation) error {
	var possible []int64
	for _, s := range slices.Backward(a) {
		if s.began <= o.ended {
			possible = append(possible, s.value)
		}
		if s.returned < o.began {
			break
		}
	}
	if !slices.Contains(possible, got) {
		return fmt.Errorf("the %s is %d, and not one of %d", name, got, possible)
	}
	return nil
}

func TestTheModelTellsRightFromWrong(t *testing.T) {
	h := append(historyOf([]byte("aaaa")),
		&change{kind: appended, from: 4, to: 6, data: []byte("bb"), began: 1, visible: 2, acknowledged: 3},
		&change{kind: written, from: 1, to: 2, data: []byte("c"), began: 4, visible: never, acknowledged: never},
		&change{kind: resized, from: 8, began: 10, visible: 11, acknowledged: 12},
		&change{kind: punched, from: 0, to: 1, began: 13, visible: 14, acknowledged: 15})
	early, late := observation{opened: 5, began: 6, ended: 7}, observation{opened: 20, began: 21, ended: 22}
	otherView := observation{opened: 2, began: 6, ended: 7, view: "other"}
	for _, c := range []struct {
		got   string
		seen  observation
		right bool
	}{
		{"aaaabb", early, true}, {"acaabb", early, true}, {"aaaa", otherView, true}, {"\x00caabb\x00\x00", late, true},
		{"aaaa", early, false}, {"aaaa\x00\x00", early, false}, {"aacabb", early, false}, {"aaaabb\x00\x00", early, false},
		{"aaaa\x00\x00", otherView, false}, {"acaabb\x00\x00", late, false}, {"\x00caabb", late, false},
	} {
		bytesErr, sizeErr := h.check([]byte(c.got), 0, c.seen, false), h.checkSize(int64(len(c.got)), c.seen)
		if (bytesErr == nil && sizeErr == nil) != c.right {
			t.Errorf("%q at %v: %v, %v", c.got, c.seen, bytesErr, sizeErr)
		}
	}
	mode := attribute{{value: 1}, {value: 2, began: 1, returned: 2}, {value: 3, began: 3, returned: never}}
	if mode.check("mode", 1, early) == nil || mode.check("mode", 2, early) != nil || mode.check("mode", 3, early) != nil {
		t.Error("an attribute must be the last that was set, or one whose call failed since")
	}
}
