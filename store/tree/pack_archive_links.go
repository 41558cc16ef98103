package tree

// linkedFiles finds the names of one inode in a single pass. It keeps no path but an inode's first, and that only until its last is met.
type linkedFiles struct {
	// bytes and diskBytes count each regular file once.
	bytes, diskBytes int64
	// toCome counts the names that seem to be of one inode, where the source has several.
	toCome map[linkHint]uint32
	firsts map[linkHint][]*firstName
}

// firstName is the one under which an inode was stored.
type firstName struct {
	path string
	// listing has it, under the last element of path. It is 0 if the name is loose.
	listing uint64
	// spare is how many more names the inode has.
	spare uint32
}

// countLinks leaves what cannot be listed for the second pass to report.
func (j *job) countLinks() linkedFiles {
	found := linkedFiles{toCome: map[linkHint]uint32{}, firsts: map[linkHint][]*firstName{}}
	seen := map[linkHint]struct{}{}
	for e := range j.walk(func(string, error) {}) {
		if _, again := seen[e.id()]; again && e.linked() {
			found.toCome[e.id()] = max(found.toCome[e.id()], 1) + 1
			continue
		} else if e.linked() {
			seen[e.id()] = struct{}{}
		}
		if e.isRegular() {
			found.bytes, found.diskBytes = found.bytes+e.stat.Size, found.diskBytes+e.diskBytes()
		}
	}
	return found
}

// firstNameOf returns nil unless e is surely another name of a remembered inode. It then counts that name.
func (j *job) firstNameOf(links *linkedFiles, e entry) *firstName {
	for _, first := range links.firsts[e.id()] {
		if first.spare > 0 && j.sameInode(first.path, e.path, everyByte) {
			first.spare--
			return first
		}
	}
	return nil
}

func (l *linkedFiles) remember(hint linkHint, first *firstName) {
	if l.toCome[hint] > 1 {
		l.firsts[hint] = append(l.firsts[hint], first)
	}
}

// pass follows each name.
func (l *linkedFiles) pass(hint linkHint) {
	if l.toCome[hint] > 1 {
		l.toCome[hint]--
		return
	}
	delete(l.toCome, hint)
	delete(l.firsts, hint)
}
