package catalogue

import (
	"fmt"
	"slices"
)

// tree is the pages of one generation.
type tree struct {
	root  pageRef
	files []*pageFile
	cache *pageCache
}

// node is a reference to a page, with what its parent says of it. Holding each page to that
// keeps a forged tree from looping, and from leading to one page twice.
type node struct {
	ref        pageRef
	level      int // anyLevel for the root, of which nothing is known
	first, end string
}

const anyLevel = -1

// newTree shares the files that former, which may be nil, has too.
func (c *Catalogue) newTree(h *header, former *tree) *tree {
	t := &tree{root: h.root, cache: &c.cache}
	for _, info := range h.files {
		f := former.file(info.number)
		if f == nil {
			f = &pageFile{dir: c.dir, store: c.store, number: info.number, plain: info.plain, besideWriter: c.log == nil}
		}
		t.files = append(t.files, f)
	}
	return t
}

func (t *tree) file(number uint64) *pageFile {
	if t != nil {
		for _, f := range t.files {
			if f.number == number {
				return f
			}
		}
	}
	return nil
}

// closeExcept closes the files that next does not share. Either tree may be nil.
func (t *tree) closeExcept(next *tree) {
	if t == nil {
		return
	}
	for _, f := range t.files {
		if next == nil || !slices.Contains(next.files, f) {
			f.close()
		}
	}
}

func (t *tree) top() node { return node{ref: t.root, level: anyLevel} }

// child takes n's own page.
func (n node) child(p *page, i int) node {
	child := node{parseRef(p.value(i)), p.level - 1, p.key(i), n.end}
	if i+1 < p.count() {
		child.end = p.key(i + 1)
	}
	return child
}

func (t *tree) load(n node) (p *page, err error) {
	if n.level == anyLevel && n.ref == (pageRef{}) {
		return emptyLeaf, nil
	}
	if p = t.cache.get(n.ref); p == nil {
		f := t.file(n.ref.file)
		if f == nil {
			return nil, damaged(fmt.Sprintf("a page lies in file %d, which the header does not name", n.ref.file))
		}
		if p, err = f.read(n.ref); err != nil {
			return nil, err
		}
		t.cache.put(n.ref, p)
	}
	if n.level != anyLevel && (p.level != n.level || p.key(0) != n.first || !isBefore(p.key(p.count()-1), n.end)) {
		return nil, damaged(fmt.Sprintf("the page at %d in %s does not fit its parent", n.ref.offset, pageFileName(n.ref.file, 0)))
	}
	return p, nil
}

// seek returns the leaf in which key is or belongs, and the first key of the next leaf, if there is one.
func (t *tree) seek(key string) (leaf *page, end string, err error) {
	for n := t.top(); ; {
		p, err := t.load(n)
		if err != nil || p.level == 0 {
			return p, n.end, err
		}
		i := p.search(key)
		if i == p.count() || i > 0 && p.key(i) != key {
			i--
		}
		n = n.child(p, i)
	}
}

// verify reads every page under n.
func (t *tree) verify(n node) error {
	p, err := t.load(n)
	for i := 0; err == nil && p.level > 0 && i < p.count(); i++ {
		err = t.verify(n.child(p, i))
	}
	return err
}
