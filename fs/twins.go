package fs

import (
	"errors"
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

func (l *writerList) has(w *writer) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Contains(l.writers, w)
}

func (l *writerList) leave(n *node) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.writers = slices.DeleteFunc(l.writers, func(w *writer) bool { return w.node == n })
}

// twinError reports that another node has the file open for writing.
type twinError struct{ *writer }

func (e *twinError) Error() string { return "the file is being written under another name" }
func (e *twinError) Unwrap() error { return unix.ESTALE }

// openDespiteTwins gives n's names to the node that is writing its file, if there is one. On the ESTALE
// that it then returns, the kernel looks the name up again. If it has done so already, this waits for that writer first.
func (fs *filesystem) openDespiteTwins(n *node, write bool, thread uint32) (*handle, bool, error) {
	for deadline := time.Now().Add(blobLockWait); ; time.Sleep(time.Millisecond) {
		h, pagesCached, err := fs.open(n, write)
		twin, ok := errors.AsType[*twinError](err)
		if !ok {
			return h, pagesCached, err
		}
		if !fs.nodes.cache.IsLastTry(thread) || time.Now().After(deadline) {
			fs.nodes.merge(n, twin.node)
			return nil, false, err
		}
		fs.awaitRelease(twin.node, false)
	}
}

// twinWriter returns the other node that has n's file open for writing, or nil. The caller holds n.openMu.
func (fs *filesystem) twinWriter(n *node) *writer {
	if n.Solid || n.kind != unix.S_IFREG || n.hasWriter() || n.isOnlyName() {
		return nil
	}
	writers, fd := commitsOf(fs.writers.join(nil)), noFD
	if len(writers) == 0 || fs.with(n, func(pathFD int, st *unix.Stat_t) (err error) {
		fd, err = fs.reopenCurrent(n, pathFD, st, unix.O_RDONLY)
		return err
	}) != nil {
		return nil
	}
	defer closeFD(fd)
	if twin, ok := errors.AsType[*twinError](fs.yieldToTwin(n, fd, writers)); ok {
		return twin.writer
	}
	return nil
}

// writerCommit is what a writer had last committed, at some moment.
type writerCommit struct {
	*writer
	commit store.Info
}

func commitsOf(writers []*writer) (commits []writerCommit) {
	for _, w := range writers {
		if <-w.ready; w.file != nil {
			commits = append(commits, writerCommit{w, w.file.Info()})
		}
	}
	return commits
}

// yieldToTwin fails with a twinError if one of the writers has n's file open.
// fd is n's blob, opened after their commits were noted.
func (fs *filesystem) yieldToTwin(n *node, fd int, writers []writerCommit) error {
	if len(writers) == 0 {
		return nil
	}
	ours, err := store.Probe(store.Descriptor(fd))
	unreadable := err != nil
	for _, w := range writers {
		if w.node.device != n.device || !unreadable && !fs.mayBeTwin(n, ours, w.file, w.commit) {
			continue
		}
		if same, err := fs.isTwin(n, w.writer); same {
			return &twinError{w.writer}
		} else if err != nil {
			return err
		}
		// It may have been a twin until it closed.
		n.DropCache(fd)
	}
	return nil
}

// mayBeTwin compares ours, read from n's blob, with what the writer had committed before that. Only
// a copy of the blob, or another empty file, has the same header without being a twin.
func (fs *filesystem) mayBeTwin(n *node, ours store.Info, writer *store.File, before store.Info) bool {
	for range 3 {
		now := writer.Info()
		if resembles(ours, before) || now == before {
			return resembles(ours, before)
		}
		var err error
		if ours, err = fs.probeAfresh(n); err != nil {
			break
		}
		before = now
	}
	return true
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
	if err != nil && !fs.writers.has(w) || errors.Is(err, unix.EBADF) {
		return false, nil // it has been closed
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
	fd, err := fs.reopenCurrent(n, pathFD, &st, unix.O_RDONLY)
	if err != nil {
		return store.Info{}, err
	}
	defer closeFD(fd)
	if !n.FUSE {
		n.DropCache(fd)
	}
	return store.Probe(store.Descriptor(fd))
}
