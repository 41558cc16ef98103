package tree

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// maxXattr is the kernel's limit on a value, and on a list of names.
const maxXattr = 64 << 10

// procPath reaches the very inode that f holds, even if it is a symlink opened with O_PATH.
func procPath(f *os.File) string { return "/proc/self/fd/" + strconv.Itoa(int(f.Fd())) }

// copyMetadata gives dst the owner, extended attributes, mode and times of src,
// whose attributes are st; each step would undo part of a later one. Unless
// strict, a user who may not give files away keeps them, as with cp -a.
func copyMetadata(dst, src *os.File, st *unix.Stat_t, strict bool) error {
	mode := st.Mode &^ unix.S_IFMT
	ownerErr := unix.Fchownat(int(dst.Fd()), "", int(st.Uid), int(st.Gid), unix.AT_EMPTY_PATH)
	if ownerErr != nil {
		mode &^= unix.S_ISUID | unix.S_ISGID
		if !strict && os.Geteuid() != 0 && errors.Is(ownerErr, unix.EPERM) {
			ownerErr = nil
		}
	}
	xattrErr := copyXattrs(procPath(dst), procPath(src))
	var modeErr error
	if st.Mode&unix.S_IFMT != unix.S_IFLNK {
		modeErr = unix.Chmod(procPath(dst), mode)
	}
	timeErr := unix.UtimesNanoAt(int(dst.Fd()), "", []unix.Timespec{st.Atim, st.Mtim}, unix.AT_EMPTY_PATH)
	return errors.Join(keeping("owner", ownerErr), xattrErr, keeping("mode", modeErr), keeping("times", timeErr))
}

func keeping(what string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot keep its %s: %w", what, err)
}

func copyXattrs(dst, src string) error {
	wanted, srcErr := listXattrs(src)
	present, dstErr := listXattrs(dst)
	if err := errors.Join(srcErr, dstErr); err != nil {
		return keeping("extended attributes", err)
	}
	var failures []error
	for _, name := range present {
		// A new file inherits its directory's default ACL.
		if strings.HasPrefix(name, "system.posix_acl_") && !slices.Contains(wanted, name) {
			failures = append(failures, keeping("ACL", unix.Removexattr(dst, name)))
		}
	}
	// An ACL sets the mode, which may then forbid setting the others.
	slices.Sort(wanted)
	for _, name := range slices.Backward(wanted) {
		value := make([]byte, maxXattr)
		length, err := unix.Getxattr(src, name, value)
		if err == nil {
			err = unix.Setxattr(dst, name, value[:length], 0)
		}
		failures = append(failures, keeping("extended attribute "+name, err))
	}
	return errors.Join(failures...)
}

func listXattrs(path string) ([]string, error) {
	length, err := unix.Listxattr(path, nil)
	if errors.Is(err, unix.ENOTSUP) || err == nil && length == 0 {
		return nil, nil
	}
	list := make([]byte, maxXattr)
	if length, err = unix.Listxattr(path, list); err != nil {
		return nil, err
	}
	return strings.FieldsFunc(string(list[:length]), func(r rune) bool { return r == 0 }), nil
}
