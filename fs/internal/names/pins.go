package names

import (
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// A node that has lost its last name is pinned by a descriptor until the kernel forgets it, for the programs that still use it.

const (
	// maxDeleting is how many files may be deleted at once.
	maxDeleting = 4
	// forgetWait is how long after a removal the kernel may take to forget the file.
	forgetWait = 250 * time.Millisecond
)

type pin struct {
	backing.File
	lastName bool
}

// pinEntry opens n, which may be nil, before it loses a name. With no descriptor to spare it
// goes without: deleting must work. So it does where an open file is in the way of that.
func pinEntry(n *Node, dir backing.File, name string) pin {
	if n == nil || n.Volume.WantsClosedFiles() && !n.IsDir() {
		return pin{}
	}
	var st unix.Stat_t
	file, err := dir.OpenBeneath(name, unix.O_PATH)
	return pin{file, err == nil && file.Stat(&st) == nil && st.Nlink <= 1}
}

// removed records that l is gone. It takes over p, and keeps it if nothing else leads to the node's file.
func (t *Table) removed(l Link, p pin) {
	defer func() { p.Close() }()
	t.mu.Lock()
	defer t.mu.Unlock()
	n := l.Dir.children[l.Name]
	if n == nil {
		return
	}
	t.dropName(l)
	if n.linksMade.Load() > 0 {
		n.linksMade.Add(-1)
	}
	if p.IsOpen() && n.lookups > 0 && !n.pin.IsOpen() && (len(n.names) == 0 || p.lastName) {
		t.dropNames(n)
		n.pin, p = p.File, pin{}
		t.pinned[n], t.lastPin = true, time.Now()
	}
}

// takePin is called under mu. It may return the zero File.
func (t *Table) takePin(n *Node) (pin backing.File) {
	if n.pin.IsOpen() {
		delete(t.pinned, n)
		pin, n.pin = n.pin, pin
	}
	return pin
}

// deleteInBackground closes a pin. That deletes the file, which can wait for the disk.
func (t *Table) deleteInBackground(pin backing.File) {
	if pin.IsOpen() {
		t.deleting <- struct{}{}
		go func() {
			pin.Close()
			<-t.deleting
		}()
	}
}

// AwaitDeletions gives the kernel a moment to forget the files just deleted,
// whose space comes back only then. It reports whether there were any.
func (t *Table) AwaitDeletions() (recent bool) {
	idleLooks := 0
	backing.Retry(forgetWait, func() bool {
		t.mu.Lock()
		defer t.mu.Unlock()
		// A pin is in neither place for an instant, so it takes two looks.
		if len(t.pinned)+len(t.deleting) == 0 {
			idleLooks++
		}
		expired := time.Since(t.lastPin) > forgetWait
		recent = recent || !expired
		return expired || idleLooks == 2
	})
	return recent
}

// Close comes after the last request.
func (t *Table) Close() {
	for range maxDeleting {
		t.deleting <- struct{}{}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for n := range t.pinned {
		t.takePin(n).Close()
	}
}
