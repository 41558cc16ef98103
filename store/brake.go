package store

import "sync"

// brake lets a reader that keeps losing its records to a Rewrite stop all rewrites until it has read.
// The reader never waits for them: what they have in flight goes to space that no header leads to, or is one last header.
type brake struct {
	mu       sync.Mutex
	holders  int
	released chan struct{} // nil while nobody holds it
}

func (b *brake) hold() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.holders++; b.holders == 1 {
		b.released = make(chan struct{})
	}
}

func (b *brake) release() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.holders--; b.holders == 0 {
		close(b.released)
		b.released = nil
	}
}

func (b *brake) await() {
	b.mu.Lock()
	released := b.released
	if b.mu.Unlock(); released != nil {
		<-released
	}
}

// braked is a Backing whose changes wait for a brake.
type braked struct {
	Backing
	brake *brake
}

func (b braked) WriteAt(p []byte, offset int64) (int, error) {
	b.brake.await()
	return b.Backing.WriteAt(p, offset)
}

func (b braked) Truncate(size int64) error {
	b.brake.await()
	return b.Backing.Truncate(size)
}

func (b braked) Punch(offset, length int64) {
	b.brake.await()
	b.Backing.Punch(offset, length)
}
