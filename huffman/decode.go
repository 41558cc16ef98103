package huffman

// One stream of codes is a chain of dependent lookups, which leaves most of a
// core idle. But a decoder that starts at a wrong bit soon falls into step with
// the true codes, and is right from then on. So several lanes start at guessed
// places, and each is used from the first code boundary that it shares with
// what is already known.
const (
	laneCount = 4
	// Most code lengths divide laneStep, so codes of one length start in step.
	laneStep    = 840
	maxLaneBits = 32 * laneStep
	// maxJoinBits is how long a lane gets to fall into step.
	maxJoinBits = 8192
)

// laneScratch holds the lanes' symbols, which take at least a bit each.
type laneScratch [laneCount][maxLaneBits + 2*roundBytes]byte

// decode fills dst from the codes at the given bit offset of src, or as much of
// it as src has whole codes for. It returns that length and the offset after it.
func (t *table) decode(dst, src []byte, bit int, scratch *laneScratch) (n, end int) {
	result := []lane{{out: dst, bit: bit, end: 8 * len(src)}}
	for t.decodeAhead(&result[0], src, scratch) {
	}
	t.runLanes(result, src)
	for t.stepLane(&result[0], src) {
	}
	return result[0].n, result[0].bit
}

// decodeAhead extends result by one set of lanes, and reports whether it grew.
func (t *table) decodeAhead(result *lane, src []byte, scratch *laneScratch) bool {
	start := result.bit
	room := min(len(result.out)-result.n, laneCount*maxLaneBits)
	laneBits := min(8*len(src)-start, room*t.shortest, laneCount*maxLaneBits) / laneCount / laneStep * laneStep
	if laneBits <= 0 {
		return false
	}
	var lanes [laneCount]lane
	for i := range lanes {
		lanes[i] = lane{out: scratch[i][:], bit: start + i*laneBits, end: start + (i+1)*laneBits}
	}
	t.runLanes(lanes[:], src)
	for i := range lanes {
		if !t.join(result, &lanes[i], src, start+i*laneBits) {
			break
		}
	}
	return result.bit > start
}

// join appends to result the symbols of l, which began at the bit offset guess,
// from where the two agree on a code boundary. It reports whether they did.
func (t *table) join(result, l *lane, src []byte, guess int) bool {
	skipped := 0
	for at := guess; at != result.bit; {
		var ok bool
		if at < result.bit {
			_, at, ok = t.symbolAt(src, at)
			skipped++
		} else {
			ok = t.stepLane(result, src)
		}
		if !ok || at > guess+maxJoinBits {
			return false
		}
	}
	if skipped > l.n || l.n-skipped > len(result.out)-result.n {
		return false
	}
	result.n += copy(result.out[result.n:], l.out[skipped:l.n])
	result.bit = l.bit
	return true
}
