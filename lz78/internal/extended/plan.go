package extended

const (
	// windowLen is the most positions that are searched before their phrases are entered.
	windowLen = 256
	// A copy this long is taken at once.
	sureLength = 256
	// Inside a copy, only this many of the first and the last positions are searched.
	searchedFirst, searchedLast = 4, 8
)

// A planner finds the cheapest way through a block, a window at a time, at the
// prices of a quick parse. The dictionary depends on the way taken, so no
// way is sure to be the best.
type planner struct {
	*chains
	prices prices

	// These are indexed from the start of the window.
	arrivals  [windowLen + sureLength]arrival // the cheapest known
	states    [windowLen]state
	reach     int // no arrival past this is known
	reachFrom int // where the copy that reaches furthest starts

	copies []candidate // that arrivals name
	sure   candidate   // the copy that ended the window, if any
	// recent holds, by hash, the latest position searched, which the chains lack until its window ends.
	recent [256]int32
}

// A state is what the cheapest way to a position leaves.
type state struct {
	run, distance, phrases int
}

func (pl *planner) run(p *parse, src []byte, patience int) {
	clear(pl.recent[:])
	pl.reach = len(pl.arrivals) - 1
	for stint := patience; p.at+searchMargin < len(src); stint = probeLen {
		for until := p.at + stint; p.at < min(until, len(src)-searchMargin); until = max(until, p.anchor+patience) {
			pl.follow(p, src, pl.plan(p, src))
		}
		p.skip(src, patience)
	}
	p.addSymbols(src, len(src))
}

// plan works out arrivals until all ways meet, and returns where.
func (pl *planner) plan(p *parse, src []byte) (end int) {
	for i := range pl.arrivals[:pl.reach+1] {
		pl.arrivals[i] = unreached
	}
	pl.arrivals[0], pl.states[0] = 0, state{p.at - p.anchor, p.distance, p.phrases()}
	pl.reach, pl.reachFrom, pl.sure = 0, 0, candidate{}
	pl.copies = append(pl.copies[:0], candidate{}) // what a symbol names
	for i, last := 0, min(windowLen, len(src)-searchMargin-p.at); ; {
		pl.offerCopies(src, p.at+i, i)
		if pl.sure.length > 0 {
			return i
		}
		pl.arrivals[i+1] = min(pl.arrivals[i+1], pl.arrivals[i].price()+pl.prices.symbols[src[p.at+i]])
		i++
		if pl.reach = max(pl.reach, i); i == pl.reach || i == last {
			return pl.reach
		}
		way := pl.arrivals[i]
		from := pl.states[i-way.length()]
		run, distance := 0, pl.copies[way.copyIndex()].distance
		if way.length() == 1 {
			run, distance = from.run+1, from.distance
		}
		pl.states[i] = state{run, distance, from.phrases + 1}
	}
}

// offerCopies tries the copies at a position, i into the window, from the cheapest on.
func (pl *planner) offerCopies(src []byte, at, i int) {
	from, word, longest := &pl.states[i], wordAt(src, at), minCopy-1
	if from.run > 0 && uint32(word^wordAt(src, at-from.distance))<<8 == 0 {
		longest = pl.offer(src, at, i, longest, resume, from.distance)
	}
	hash := pl.index(word)
	distance := at - int(pl.recent[byte(hash)])
	pl.recent[byte(hash)] = int32(at)
	if pl.arrivals[i+1].price() <= pl.arrivals[i].price() {
		return // a copy from the next position will do as well
	}
	if i > pl.reachFrom+searchedFirst && i < pl.reach-searchedLast {
		return
	}

	if distance > 0 && distance <= i && uint32(word^wordAt(src, at-distance)) == 0 && pl.passes(i, i-distance) {
		longest = pl.offer(src, at, i, longest, from.phrases-pl.states[i-distance].phrases, distance)
	}
	next := pl.newest[hash]
	for tries := pl.allowance(at); next != 0 && tries > 0 && at+longest < len(src); tries-- {
		n, number := pl.nodes[next-1], from.phrases-int(next-1)
		pl.followed++
		if next = n.older; src[at+longest] == src[int(n.at)+longest] {
			longest = pl.offer(src, at, i, longest, number, at-int(n.at))
		}
	}
}

// passes tells whether the cheapest way to i starts a phrase at an earlier position.
func (pl *planner) passes(i, earlier int) bool {
	for i > earlier {
		i -= pl.arrivals[i].length()
	}
	return i == earlier
}

// offer tries a copy at each length above longest, and returns the new longest.
func (pl *planner) offer(src []byte, at, i, longest, number, distance int) int {
	c := candidate{length: matchLen(src, at, distance), number: number, distance: distance}
	if c.length <= longest {
		return longest
	}
	if c.length >= sureLength {
		pl.sure = c
		return c.length
	}
	base := pl.arrivals[i].price() + pl.prices.head(pl.states[i].run, number) + arrival(len(pl.copies))
	pl.copies = append(pl.copies, c)
	if i+c.length > pl.reach {
		pl.reachFrom, pl.reach = i, i+c.length
	}
	steps := pl.prices.lengths[longest+1-minLength : c.length+1-minLength]
	arrivals := pl.arrivals[i+longest+1:][:len(steps)]
	for k, step := range steps {
		arrivals[k] = min(arrivals[k], base+step)
	}
	return c.length
}

// follow adds the cheapest way to end to the parse.
func (pl *planner) follow(p *parse, src []byte, end int) {
	// Each step moves from the position where it ends to the one where it starts.
	for i, way := end, pl.arrivals[end]; i > 0; {
		i -= way.length()
		pl.arrivals[i], way = way, pl.arrivals[i]
	}
	for start := p.at; p.at-start < end; {
		pl.enter(p, src)
		if way := pl.arrivals[p.at-start]; way.length() == 1 {
			p.addSymbol(src)
		} else {
			c := &pl.copies[way.copyIndex()]
			p.addCopy(way.length(), c.number, c.distance)
		}
	}
	if c := pl.sure; c.length > 0 {
		pl.enter(p, src)
		p.addCopy(c.length, c.number, c.distance)
	}
}
