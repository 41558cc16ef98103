package store

import (
	"errors"
	"testing"
	"testing/synctest"
)

// stuckDisk answers no read or write of a record until it is let go, as a file on a share may not.
type stuckDisk struct {
	*simDisk
	letGo chan struct{}
}

func (d stuckDisk) WriteAt(p []byte, offset int64) (int, error) {
	if offset > 0 {
		<-d.letGo
	}
	return d.simDisk.WriteAt(p, offset)
}

func (d stuckDisk) ReadAt(p []byte, offset int64) (int, error) {
	if len(p) > 4096 {
		<-d.letGo
	}
	return d.simDisk.ReadAt(p, offset)
}

// If the other file waited for the stuck ones, the test would end as a deadlock.
func TestStuckFilesHoldUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, letGo := New(Config{CacheSize: 1 << 20, Workers: 2}), make(chan struct{})
		defer s.Close()
		policy, plain := Policy{ChunkSize: MinChunkSize, Codec: codecNamed(t, "none")}, randomBytes(seeded(1), 1<<20)
		unread, err := s.Open(stuckDisk{blobOf(t, s, plain, policy), letGo}, FileOptions{})
		must(t, err)
		const readers = 20
		done, unwritten := make(chan error), stuckDisk{newSimDisk(nil), letGo}
		go func() {
			f := s.Create(unwritten, FileOptions{}, policy)
			_, err := f.WriteAt(plain, 0)
			done <- errors.Join(err, f.Close())
		}()
		for reader := range int64(readers) {
			go func() {
				_, err := unread.ReadAt(make([]byte, 1), reader*MinChunkSize)
				done <- err
			}()
		}
		synctest.Wait()
		wantPlain(t, s, blobOf(t, s, plain, policy), plain)

		close(letGo)
		for range 1 + readers {
			must(t, <-done)
		}
		wantPlain(t, s, unwritten.simDisk, plain)
		must(t, unread.Close())
	})
}
