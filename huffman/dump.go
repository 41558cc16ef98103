package huffman

func (t *tree) dumpLen() int { return 3*t.interiors + 2 }

// appendDump appends the subtree under n in post-order.
func (t *tree) appendDump(dst []byte, n node) []byte {
	if n.isLeaf() {
		return append(dst, leafMark, byte(n))
	}
	dst = t.appendDump(dst, t.child(n, 0))
	dst = t.appendDump(dst, t.child(n, 1))
	return append(dst, interiorMark)
}

// parse reads a dump that starts at offset base of the input. A valid tree has
// two or more leaves, all different, and so at most 255 levels.
func (t *tree) parse(dump []byte, base int64) error {
	var seen [symbolCount]bool
	stack := make([]node, 0, symbolCount)
	t.interiors = 0
	for i := 0; i < len(dump); i++ {
		switch top := len(stack) - 1; {
		case dump[i] == leafMark && i+1 < len(dump) && !seen[dump[i+1]]:
			i++
			seen[dump[i]] = true
			stack = append(stack, node(dump[i]))
		case dump[i] == interiorMark && top >= 1:
			stack = append(stack[:top-1], t.join(stack[top-1], stack[top]))
		default:
			return &CorruptError{base + int64(i), faultTree}
		}
	}
	if len(stack) != 1 || t.interiors == 0 {
		return &CorruptError{base + int64(len(dump)), faultTree}
	}
	return nil
}
