package tree

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// lostError is metadata that a filesystem cannot hold, or that this user may not set there.
type lostError struct {
	what  string
	cause error
}

func (e lostError) Error() string { return "cannot keep its " + e.what + ": " + e.cause.Error() }
func (e lostError) Unwrap() error { return e.cause }

var errIgnored = errors.New("the filesystem ignores it")

// xattrSource is an open file, or an archived one.
type xattrSource interface {
	ListXattrs() ([]byte, error)
	GetXattr(name string, value []byte) (int, error)
}

// copyMetadata gives dst the owner, extended attributes, mode and times of src,
// whose attributes are st; each step would undo part of a later one. It goes by
// what dst then shows, as filesystems without owners or modes may give any answer.
func copyMetadata(dst *handle, src xattrSource, st *unix.Stat_t) (failures []error) {
	var now unix.Stat_t
	mode := st.Mode &^ unix.S_IFMT
	err := dst.Chown(int(st.Uid), int(st.Gid))
	if statErr := dst.Stat(&now); statErr != nil || now.Uid != st.Uid || now.Gid != st.Gid {
		mode &^= backing.SetIDBits
		failures = append(failures, metadataError("owner", cmp.Or(err, statErr, errIgnored)))
	}
	failures = append(failures, copyXattrs(dst, src)...)
	if st.Mode&unix.S_IFMT != unix.S_IFLNK {
		err := dst.Chmod(mode)
		if statErr := dst.Stat(&now); statErr != nil || now.Mode&^unix.S_IFMT != mode {
			failures = append(failures, metadataError("mode", cmp.Or(err, statErr, errIgnored)))
		}
	}
	err = dst.SetTimes(st.Atim, st.Mtim)
	return slices.DeleteFunc(append(failures, metadataError("times", err)), func(err error) bool { return err == nil })
}

func metadataError(what string, err error) error {
	if err == nil {
		return nil
	}
	if backing.IsOneOf(err, errIgnored, errors.ErrUnsupported, os.ErrPermission) {
		return lostError{what, err}
	}
	return fmt.Errorf("cannot keep its %s: %w", what, err)
}

func copyXattrs(dst *handle, src xattrSource) (failures []error) {
	wanted, srcErr := listXattrs(src)
	present, dstErr := listXattrs(dst)
	if err := errors.Join(srcErr, dstErr); err != nil {
		return []error{fmt.Errorf("cannot keep its extended attributes: %w", err)}
	}
	for _, name := range present {
		// A new file inherits its directory's default ACL.
		if strings.HasPrefix(name, "system.posix_acl_") && !slices.Contains(wanted, name) {
			failures = append(failures, metadataError("ACL", dst.RemoveXattr(name)))
		}
	}
	// An ACL sets the mode, which may then forbid setting the others.
	slices.Sort(wanted)
	for _, name := range slices.Backward(wanted) {
		value := make([]byte, backing.MaxXattr)
		length, err := src.GetXattr(name, value)
		if err == nil {
			err = dst.SetXattr(name, value[:length], 0)
		}
		if errors.Is(err, errors.ErrUnsupported) {
			failures = append(failures, metadataError("extended attribute "+name, err))
		} else if err != nil {
			failures = append(failures, fmt.Errorf("cannot keep its extended attribute %s: %w", name, err))
		}
	}
	return failures
}

func listXattrs(f xattrSource) ([]string, error) {
	list, err := f.ListXattrs()
	if errors.Is(err, errors.ErrUnsupported) {
		return nil, nil
	}
	return strings.FieldsFunc(string(list), func(r rune) bool { return r == 0 }), err
}
