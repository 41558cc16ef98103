package files

import (
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"lz78fs/internal/backing"
	"lz78fs/internal/backing/backingtest"
	"lz78fs/store"
)

// startRewrite returns once the rewrite is held up in its first sync, or waits for its turn. finish lets it go on.
func (m *mount) startRewrite(name string) (finish func() error) {
	f, modTime, held, ended := m.lookUp(name), m.modTime(name), make(chan struct{}), make(chan error)
	var seen atomic.Bool
	if m.fake.Before == nil {
		m.fake.Before = func(call, _ string) error {
			if call == "sync" && !seen.Swap(true) {
				<-held
			}
			return nil
		}
	}
	go func() {
		_, err := f.Rewrite(m.t.Context(), store.Goal{ChunkSize: store.MinChunkSize}, modTime, func(float64) {})
		ended <- err
	}()
	synctest.Wait()
	return func() error {
		close(held)
		return <-ended
	}
}

func TestARewriteKeepsContentAndTime(t *testing.T) {
	onEachFilesystem(t, func(t *testing.T, m *mount) {
		_, before := m.stored("a")
		modTime := m.modTime("a")
		must(t, m.startRewrite("a")())
		if added, after := m.stored("a"); added != "" || after == before || !m.modTime("a").Equal(modTime) {
			t.Errorf("it added %q, and the time is %v", added, m.modTime("a"))
		}
	})
}

func TestAWriterRevokesARewriteWithoutWaitingForIt(t *testing.T) {
	for _, name := range []string{"a", "twin"} {
		onEachFilesystem(t, func(t *testing.T, m *mount) {
			finish, start := m.startRewrite("a"), time.Now()
			m.appendAndClose(name, "x")
			if time.Since(start) > 0 {
				t.Errorf("the writer waited %v", time.Since(start))
			}
			if err := finish(); !errors.Is(err, backing.ErrInUse) {
				t.Errorf("the rewrite gave %v", err)
			}
			m.wantAdded("a", "x")
		})
	}
}

func TestAChmodRevokesARewrite(t *testing.T) {
	withMount(t, backingtest.Disk, func(t *testing.T, m *mount) {
		finish, f := m.startRewrite("a"), m.lookUp("a")
		must(t, f.ChangeAttributes(func() error { return f.SetAttributes(Attributes{Mode: new(uint32(0o640))}) }))
		if err := finish(); !errors.Is(err, backing.ErrInUse) {
			t.Errorf("the rewrite gave %v", err)
		}
		m.wantAdded("a", "")
	})
}

func TestARewriteLeavesAFileToItsWriter(t *testing.T) {
	for _, name := range []string{"a", "twin"} {
		onEachFilesystem(t, func(t *testing.T, m *mount) {
			h := m.open(name, true)
			defer h.Release()
			f := m.lookUp("a")
			if _, err := f.Rewrite(t.Context(), store.Goal{ChunkSize: store.MinChunkSize}, m.modTime("a"), func(float64) {}); !errors.Is(err, backing.ErrInUse) {
				t.Errorf("the rewrite gave %v", err)
			}
		})
	}
}

func TestTwinsAreNotRewrittenAtOnce(t *testing.T) {
	withMount(t, backingtest.Sshfs, func(t *testing.T, m *mount) {
		first, second := m.startRewrite("a"), m.startRewrite("twin")
		if running := len(m.findRewrites(anyRewrite)); running != 1 {
			t.Errorf("%d are running", running)
		}
		must(t, errors.Join(first(), second()))
		m.wantAdded("a", "")
	})
}
