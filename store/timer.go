package store

import (
	"sync"
	"time"
)

const (
	// Each commit takes buffers, and the timers of thousands of files may fire together.
	maxTimedCommits = 16
	// slowCommit is when a commit stops counting among those, so that files which hang on a share do not stop all others.
	slowCommit = time.Second
)

func (f *File) startTimer() {
	if f.timer == nil {
		f.timer = time.AfterFunc(f.store.config.CommitInterval, f.commitOnTimer)
	}
}

func (f *File) stopTimer() {
	if f.timer != nil {
		f.timer.Stop()
		f.timer = nil
	}
}

// commitOnTimer looks after a file that stays open.
func (f *File) commitOnTimer() {
	endTurn := f.store.awaitTurnToCommit()
	defer endTurn()
	f.writeMu.Lock()
	defer f.writeMu.Unlock()
	f.stopTimer()
	if !f.edited || f.blob.Failure != nil {
		return
	}
	err := f.commit()
	if err == nil {
		err = f.tidy(false)
	} else {
		f.startTimer()
	}
	f.report(err)
}

func (s *Store) awaitTurnToCommit() (endTurn func()) {
	s.timedCommits <- struct{}{}
	leave := sync.OnceFunc(func() { <-s.timedCommits })
	overdue := time.AfterFunc(slowCommit, leave)
	return func() {
		overdue.Stop()
		leave()
	}
}
