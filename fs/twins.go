package fs

import (
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/store"
)

// Twins are two nodes of one file: hard links on sshfs, mergerfs and NTFS, or
// two spellings of a name. No lock spans them, and two writers would ruin the
// blob. So a file that is opened is compared with those that are being written.

// writer is a node that is open for writing, or about to be, on a filesystem that is not solid.
type writer struct {
	node  *node
	ready chan struct{} // closed once file is set, or the open has failed
	file  *store.File
}

// writerList is in the order of arrival, and each waits only for those before it.
type writerList struct {
	mu      sync.Mutex
	writers []*writer
}

// join returns the writers so far, and adds w unless it is nil.
func (l *writerList) join(w *writer) (earlier []*writer) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if earlier = slices.Clone(l.writers); w != nil {
		l.writers = append(l.writers, w)
	}
	return earlier
}

func (l *writerList) leave(n *node) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.writers = slices.DeleteFunc(l.writers, func(w *writer) bool { return w.node == n })
}

// yieldToTwin gives n's names to the writer that has its file open, if there is one. On the
// ESTALE that it then returns, the kernel looks the name up again. fd is n's blob, just opened.
func (fs *filesystem) yieldToTwin(n *node, fd int, writers []*writer) error {
	if len(writers) == 0 {
		return nil
	}
	before := make([]store.Info, len(writers))
	for i, w := range writers {
		if <-w.ready; w.file != nil {
			before[i] = w.file.Info()
		}
	}
	ours, err := store.Probe(store.Descriptor(fd))
	if err != nil {
		return nil //nolint:nilerr // the open meets it again
	}
	for i, w := range writers {
		// Only a copy of the blob, or another empty file, has the same header without being a twin.
		if w.file == nil || w.node.device != n.device || !resembles(ours, before[i]) && before[i] == w.file.Info() {
			continue
		}
		same, err := fs.isTwin(n, w)
		if same {
			fs.nodes.merge(n, w.node)
			return unix.ESTALE
		} else if err != nil {
			return err
		}
		store.Descriptor(fd).DropCache()
	}
	return nil
}

func resembles(a, b store.Info) bool {
	return a == b || a.IsClassic() && b.IsClassic() && a.Size() == b.Size()
}

// isTwin holds the writer's node meanwhile, so that no one sets the time that it puts back.
func (fs *filesystem) isTwin(n *node, w *writer) (same bool, err error) {
	err = fs.with(w.node, func(_ int, st *unix.Stat_t) error {
		same, err = w.file.SharesBlob(time.Unix(st.Mtim.Unix()), func() (store.Info, error) { return fs.probeAfresh(n) })
		return err
	})
	if isOneOf(err, unix.EBADF, unix.ESTALE) {
		return false, nil // one of them has been closed, or is gone
	}
	return same, err
}

func (fs *filesystem) probeAfresh(n *node) (store.Info, error) {
	var st unix.Stat_t
	pathFD, err := fs.resolve(n, &st)
	if err != nil {
		return store.Info{}, err
	}
	defer closeFD(pathFD)
	fd, err := fs.reopen(pathFD, &st, unix.O_RDONLY)
	if err != nil {
		return store.Info{}, err
	}
	defer closeFD(fd)
	store.Descriptor(fd).DropCache()
	return store.Probe(store.Descriptor(fd))
}
