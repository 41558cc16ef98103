package fs

import (
	"maps"
	"slices"
	"sync"
	"time"
)

// On a share, opening a blob takes several round trips. So a file that has just
// taken a small change stays open for a moment, in case another follows.
const (
	lingerFor    = time.Second
	maxLingering = 64
)

// lingerer is the last handle of a file, which the kernel has released and we have not.
type lingerer struct {
	timer *time.Timer
	end   func()
}

type lingering struct {
	mu    sync.Mutex
	files map[*openFile]lingerer
}

// linger takes over a handle that the kernel has released, or reports false.
func (fs *filesystem) linger(h *handle) bool {
	if h.node.Solid || fs.options.Shared || !h.writes || h.file.Unstored() > 0 {
		return false
	}
	l, o := &fs.lingering, h.openFile
	l.mu.Lock()
	defer l.mu.Unlock()
	if present, ok := l.files[o]; ok {
		present.timer.Reset(lingerFor)
		return false
	}
	if len(l.files) == maxLingering || o.awaited.Load() || fs.stopping.Load() || h.file.Info().Settled() {
		return false
	}
	if l.files == nil {
		l.files = map[*openFile]lingerer{}
	}
	h.setFlushed(true)
	fs.nodes.hold(h.node, 1)
	end := sync.OnceFunc(func() {
		fs.releaseAndLog(h)
		fs.nodes.hold(h.node, -1)
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.files, o)
	})
	l.files[o] = lingerer{time.AfterFunc(lingerFor, end), end}
	return true
}

// end releases a file's lingering handle, if it has one, and lets no other linger.
func (l *lingering) end(o *openFile) {
	l.mu.Lock()
	o.awaited.Store(true)
	present, ok := l.files[o]
	if l.mu.Unlock(); ok {
		present.end()
	}
}

func (l *lingering) endAll() {
	l.mu.Lock()
	files := slices.Collect(maps.Keys(l.files))
	l.mu.Unlock()
	for _, o := range files {
		l.end(o)
	}
}
