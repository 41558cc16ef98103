package extended

// chains links the phrases that have the same hash, from the newest back.
type chains struct {
	hasher
	depth  int      // the most links that are followed
	newest []uint32 // by hash, one more than a phrase's index
	nodes  []node   // by phrase; those of skipped phrases are never reached
}

// A node is a phrase, linked like newest to the one before it.
type node struct {
	at, older uint32
}

func (c *chains) reset(src []byte, e *effort) {
	h := e.hasherFor(len(src))
	*c = chains{h, e.depth, sized(c.newest, h.tableLen()), sized(c.nodes, len(src))}
	clear(c.newest)
}

// enter records the phrase that starts where the parse has got to.
func (c *chains) enter(p *parse, src []byte) {
	phrase, newest := p.phrases(), &c.newest[c.index(wordAt(src, p.at))]
	c.nodes[phrase], *newest = node{uint32(p.at), *newest}, uint32(phrase+1)
}
