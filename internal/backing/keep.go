package backing

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

const capabilityName = "security.capability"

// Keeper puts back what a write to a file takes from it: its modification time, set-id bits and capabilities.
type Keeper struct {
	fd         int
	Stat       unix.Stat_t
	capability []byte
}

// Keep notes them. It fails, before anything is lost, if this process may not put them back.
func Keep(fd int) (*Keeper, error) {
	k := &Keeper{fd: fd, capability: make([]byte, 64)}
	length, _ := unix.Fgetxattr(fd, capabilityName, k.capability) // most files have none
	k.capability = k.capability[:max(length, 0)]
	if err := unix.Fstat(fd, &k.Stat); err != nil {
		return nil, err
	}
	if k.Stat.Mode&unix.S_ISGID != 0 && os.Geteuid() != 0 && !isOurGroup(int(k.Stat.Gid)) {
		return nil, fmt.Errorf("a write would clear its set-gid bit: %w", unix.EPERM)
	}
	return k, k.Restore()
}

func isOurGroup(gid int) bool {
	groups, _ := os.Getgroups() // without them, only the first counts
	for _, group := range append(groups, os.Getegid()) {
		if group == gid {
			return true
		}
	}
	return false
}

// Restore follows each write. It gives both times, as some filesystems ignore one alone.
func (k *Keeper) Restore() error {
	var errs [3]error
	errs[0] = unix.UtimesNanoAt(k.fd, "", []unix.Timespec{k.Stat.Atim, k.Stat.Mtim}, unix.AT_EMPTY_PATH)
	if k.Stat.Mode&(unix.S_ISUID|unix.S_ISGID) != 0 {
		errs[1] = unix.Fchmod(k.fd, k.Stat.Mode&^unix.S_IFMT)
	}
	if len(k.capability) > 0 {
		errs[2] = unix.Fsetxattr(k.fd, capabilityName, k.capability, 0)
	}
	if err := errors.Join(errs[:]...); err != nil {
		return fmt.Errorf("cannot keep its time, mode and capabilities: %w", err)
	}
	return nil
}

// OpenToWrite opens for reading and writing the file that fd holds, whose attributes are st.
// A process without privileges lends itself the rights that it lacks, if it owns the file.
func OpenToWrite(fd int, st *unix.Stat_t) (int, error) {
	path, mode := fmt.Sprint("/proc/self/fd/", fd), st.Mode&^unix.S_IFMT
	opened, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if errors.Is(err, unix.EACCES) && unix.Chmod(path, mode|0o600) == nil {
		opened, err = unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC, 0)
		if err = errors.Join(err, unix.Chmod(path, mode)); err != nil {
			closeFD(opened)
		}
	}
	return opened, err
}
