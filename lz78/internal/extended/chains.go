package extended

// chains links the phrases that have the same hash, from the newest back.
type chains struct {
	hasher
	depth    int      // the most links that one search follows
	followed int      // so far in this block
	newest   []uint32 // by hash, one more than a phrase's index
	nodes    []node   // by phrase; those of skipped phrases are never reached
}

// A node is a phrase, linked like newest to the one before it.
type node struct {
	at, older uint32
}

func (c *chains) reset(src []byte, e *effort) {
	h := e.hasherFor(len(src))
	*c = chains{h, e.depth, 0, sized(c.newest, h.tableLen()), sized(c.nodes, len(src))}
	clear(c.newest)
}

// In noise over a few values every chain is long and no link is of use. So a block
// may follow only so many links for each byte, after a start of headroom bytes.
const linksPerByte, headroom = 4, 2048

// allowance is how many links a search at a position may follow.
func (c *chains) allowance(at int) int { return min(c.depth, linksPerByte*(at+headroom)-c.followed) }

// enter records the phrase that starts where the parse has got to.
func (c *chains) enter(p *parse, src []byte) {
	phrase, newest := p.phrases(), &c.newest[c.index(wordAt(src, p.at))]
	c.nodes[phrase], *newest = node{uint32(p.at), *newest}, uint32(phrase+1)
}
