package files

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

// linger takes over a handle that the kernel has released, or reports false.
func (h *Handle) linger() (lingers bool) {
	s, o := h.File.set, h.openFile
	if !h.File.Volume.OpensSlowly() || s.config.Shared || !h.Writes || h.Content.Unstored() > 0 {
		return false
	}
	marked, releaseNode := h.Content.Info().Settled(), s.Names.Hold(h.File.Node)
	defer func() {
		if !lingers {
			releaseNode()
		}
	}()
	s.mu.Lock()
	defer s.mu.Unlock()
	if present, ok := s.lingering[o]; ok {
		present.timer.Reset(lingerFor)
		return false
	}
	if marked || len(s.lingering) == maxLingering || o.mayNotLinger.Load() || s.stopping.Load() {
		return false
	}
	h.setFlushed(true)
	end := sync.OnceFunc(func() {
		h.ReleaseNow()
		releaseNode()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.lingering, o)
	})
	s.lingering[o] = lingerer{time.AfterFunc(lingerFor, end), end}
	return true
}

// stopLingering releases a file's lingering handle, if it has one, and lets no other linger.
func (s *Set) stopLingering(o *openFile) {
	s.mu.Lock()
	o.mayNotLinger.Store(true)
	present, ok := s.lingering[o]
	s.mu.Unlock()
	if ok {
		present.end()
	}
}

func (s *Set) stopAllLingering() {
	s.mu.Lock()
	open := slices.Collect(maps.Keys(s.lingering))
	s.mu.Unlock()
	for _, o := range open {
		s.stopLingering(o)
	}
}
