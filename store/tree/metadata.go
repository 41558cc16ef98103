package tree

import (
	"cmp"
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

// lostError is metadata that a filesystem cannot hold, or that this user may not set there.
type lostError struct {
	what  string
	cause error
}

func (e lostError) Error() string { return "cannot keep its " + e.what + ": " + e.cause.Error() }
func (e lostError) Unwrap() error { return e.cause }

var errIgnored = errors.New("the filesystem ignores it")

// held is an open file, with the tree that it is in.
type held struct {
	*os.File
	top *top
}

// copyMetadata gives dst the owner, extended attributes, mode and times of src,
// whose attributes are st; each step would undo part of a later one. It goes by
// what dst then shows, as filesystems without owners or modes may give any answer.
func copyMetadata(dst, src held, st *unix.Stat_t) (failures []error) {
	var now unix.Stat_t
	fd, mode := int(dst.Fd()), st.Mode&^unix.S_IFMT
	err := unix.Fchownat(fd, "", int(st.Uid), int(st.Gid), unix.AT_EMPTY_PATH)
	if statErr := unix.Fstat(fd, &now); statErr != nil || now.Uid != st.Uid || now.Gid != st.Gid {
		mode &^= unix.S_ISUID | unix.S_ISGID
		failures = append(failures, keeping("owner", cmp.Or(err, statErr, errIgnored)))
	}
	failures = append(failures, copyXattrs(dst, src)...)
	if st.Mode&unix.S_IFMT != unix.S_IFLNK {
		err := unix.Chmod(procPath(dst.File), mode)
		if statErr := unix.Fstat(fd, &now); statErr != nil || now.Mode&^unix.S_IFMT != mode {
			failures = append(failures, keeping("mode", cmp.Or(err, statErr, errIgnored)))
		}
	}
	err = unix.UtimesNanoAt(fd, "", []unix.Timespec{st.Atim, st.Mtim}, unix.AT_EMPTY_PATH)
	return slices.DeleteFunc(append(failures, keeping("times", err)), func(err error) bool { return err == nil })
}

func keeping(what string, err error) error {
	if err == nil {
		return nil
	}
	for _, refusal := range []error{errIgnored, errors.ErrUnsupported, os.ErrPermission} {
		if errors.Is(err, refusal) {
			return lostError{what, err}
		}
	}
	return fmt.Errorf("cannot keep its %s: %w", what, err)
}

func copyXattrs(dst, src held) (failures []error) {
	wanted, srcErr := listXattrs(src)
	present, dstErr := listXattrs(dst)
	if err := errors.Join(srcErr, dstErr); err != nil {
		return []error{fmt.Errorf("cannot keep its extended attributes: %w", err)}
	}
	to, from := procPath(dst.File), procPath(src.File)
	for _, name := range present {
		// A new file inherits its directory's default ACL.
		if strings.HasPrefix(name, "system.posix_acl_") && !slices.Contains(wanted, name) {
			failures = append(failures, keeping("ACL", unix.Removexattr(to, name)))
		}
	}
	// An ACL sets the mode, which may then forbid setting the others.
	slices.Sort(wanted)
	for _, name := range slices.Backward(wanted) {
		value := make([]byte, maxXattr)
		length, err := unix.Getxattr(from, name, value)
		if err == nil {
			err = dst.top.xattrError(unix.Setxattr(to, name, value[:length], 0))
		}
		if errors.Is(err, errors.ErrUnsupported) {
			failures = append(failures, keeping("extended attribute "+name, err))
		} else if err != nil {
			failures = append(failures, fmt.Errorf("cannot keep its extended attribute %s: %w", name, err))
		}
	}
	return failures
}

func listXattrs(f held) ([]string, error) {
	length, err := unix.Listxattr(procPath(f.File), nil)
	if errors.Is(f.top.xattrError(err), errors.ErrUnsupported) || err == nil && length == 0 {
		return nil, nil
	}
	list := make([]byte, maxXattr)
	if length, err = unix.Listxattr(procPath(f.File), list); err != nil {
		return nil, err
	}
	return strings.FieldsFunc(string(list[:length]), func(r rune) bool { return r == 0 }), nil
}

// setMtime lets the time go if only the owner could set it. It sets the access
// time to what it is, as some filesystems ignore a call that omits one of the two.
func (t *top) setMtime(name string, mtime unix.Timespec) error {
	err := t.root.At(name, func(dir int, base string) error {
		var st unix.Stat_t
		if err := unix.Fstatat(dir, base, &st, unix.AT_SYMLINK_NOFOLLOW); err != nil {
			return err
		}
		return unix.UtimesNanoAt(dir, base, []unix.Timespec{st.Atim, mtime}, unix.AT_SYMLINK_NOFOLLOW)
	})
	if errors.Is(err, os.ErrPermission) {
		return nil
	}
	return err
}
