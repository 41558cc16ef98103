package kernel

// SyncArchivedPages is SyncPages for an archived file of this size.
func (n *Node) SyncArchivedPages(size int64) (cached bool) { return n.syncPages(archivedPages, size) }

// Shortened follows a truncation of an archived file, which the kernel has asked for.
func (n *Node) Shortened(size int64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.size = size
}

// Refused follows a write that failed before it came to Write, as its file could not be copied out.
func (n *Node) Refused() { n.distrustPages() }
