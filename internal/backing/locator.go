package backing

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// Locator lets another process open a daemon's backing directory, even if its path has been covered or moved.
type Locator struct {
	PID        int    `json:"pid"`
	Descriptor int    `json:"descriptor"`
	Device     uint64 `json:"device"`
	Inode      uint64 `json:"inode"`
}

// Locator asks no server, which may be down. It is zero if that leaves the directory unknown.
func (f File) Locator() Locator {
	var st unix.Statx_t
	if unix.Statx(f.fd, "", unix.AT_EMPTY_PATH|unix.AT_STATX_DONT_SYNC, unix.STATX_INO, &st) != nil {
		return Locator{}
	}
	return Locator{os.Getpid(), f.fd, unix.Mkdev(st.Dev_major, st.Dev_minor), st.Ino}
}

// Open opens a path beneath the directory. It tries the daemon's descriptor, which takes the right to inspect
// that process, and then the path that the directory had.
func (l Locator) Open(formerPath, beneath string) (*os.File, error) {
	failure := fmt.Errorf("%s is no longer the directory that is mounted; run this as root or as the daemon's user, where its process can be seen", formerPath)
	for _, path := range []string{fmt.Sprintf("/proc/%d/fd/%d", l.PID, l.Descriptor), formerPath} {
		dir, err := Plain(unix.AT_FDCWD).Open(path, unix.O_PATH|unix.O_DIRECTORY)
		if err != nil {
			continue
		}
		defer dir.Close()
		if found := dir.Locator(); found.Device == l.Device && found.Inode == l.Inode {
			under, err := dir.OpenBeneath(beneath, unix.O_PATH)
			if err != nil {
				return nil, &os.PathError{Op: "open", Path: formerPath + "/" + beneath, Err: err}
			}
			return os.NewFile(uintptr(under.fd), formerPath), nil
		}
	}
	return nil, failure
}
