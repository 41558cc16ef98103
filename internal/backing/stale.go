package backing

import (
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// On FUSE, each name of a file has its own cached length and pages. A length that is too short hides
// the end of a blob from a reader, and a writer would overwrite it.
//
// sshfs has a second cache, which lasts 20 seconds. An open renews it, unless any write to any of its files
// overlaps that open. So this process counts its writes, and holds them back for a second open if it must.
var sshfsWrites struct {
	paused       sync.RWMutex
	begun, ended atomic.Uint64
}

// Writing encloses each write to a file.
func (t Traits) Writing() (end func()) {
	if !t.Sshfs {
		return func() {}
	}
	sshfsWrites.paused.RLock()
	sshfsWrites.begun.Add(1)
	return func() {
		sshfsWrites.ended.Add(1)
		sshfsWrites.paused.RUnlock()
	}
}

// OpenCurrent runs open, and makes its descriptor show what was written under any of the file's names.
func (t Traits) OpenCurrent(open func() (int, error)) (int, error) {
	ended := sshfsWrites.ended.Load()
	fd, err := open()
	if err == nil && t.Sshfs && sshfsWrites.begun.Load() != ended {
		t.DropCache(fd)
	} else if err == nil && t.FUSE {
		Traits{}.DropCache(fd)
	}
	return fd, err
}

// DropCache makes the next reads of fd come from the disk or the server. A failure is left for them to meet.
func (t Traits) DropCache(fd int) {
	if t.Sshfs {
		sshfsWrites.paused.Lock()
		again, _ := unix.Open(procPath(fd), unix.O_RDONLY|unix.O_CLOEXEC, 0)
		sshfsWrites.paused.Unlock()
		closeFD(again)
	}
	_ = unix.Statx(fd, "", unix.AT_EMPTY_PATH|unix.AT_STATX_FORCE_SYNC, unix.STATX_SIZE, new(unix.Statx_t))
	_ = unix.Fadvise(fd, 0, 0, unix.FADV_DONTNEED)
}
