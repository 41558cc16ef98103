package backing

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	capabilityName = "security.capability"
	setIDBits      = unix.S_ISUID | unix.S_ISGID
)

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
	if k.Stat.Mode&setIDBits != 0 && !k.hasOtherPermissions() {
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

// hasOtherPermissions reports a mode that no write can have left, and so is a user's.
func (k *Keeper) hasOtherPermissions() bool {
	var now unix.Stat_t
	return unix.Fstat(k.fd, &now) == nil && (now.Mode^k.Stat.Mode)&^setIDBits != 0
}

// Changed reports whether someone has given the file another time, mode or owner since Keep.
func (k *Keeper) Changed() bool {
	var now unix.Stat_t
	return unix.Fstat(k.fd, &now) == nil && (now.Mtim != k.Stat.Mtim || now.Mode != k.Stat.Mode || now.Uid != k.Stat.Uid || now.Gid != k.Stat.Gid)
}

// OpenToWrite opens for reading and writing the file that fd reads. A process without
// privileges lends itself the rights that it lacks, if it owns the file.
func (t Traits) OpenToWrite(fd int, wait time.Duration) (int, error) {
	path := procPath(fd)
	opened, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if !errors.Is(err, unix.EACCES) {
		return opened, err
	}
	// A mount's chmod waits for this lock, so that the mode that is put back is the latest.
	if err := UnlessUnable(t.LockBlob(fd, false, wait)); err != nil {
		return -1, err
	}
	defer t.LockBlob(fd, true, 0) //nolint:errcheck // it also goes with the descriptor
	var st unix.Stat_t
	if unix.Fstat(fd, &st) != nil || unix.Chmod(path, st.Mode&^unix.S_IFMT|0o600) != nil {
		return -1, err
	}
	opened, err = unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err = errors.Join(err, unix.Chmod(path, st.Mode&^unix.S_IFMT)); err != nil {
		closeFD(opened)
	}
	return opened, err
}
