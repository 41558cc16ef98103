package backing

import "golang.org/x/sys/unix"

// The extended attributes that the kernel acts on.
const (
	AccessACL  = "system.posix_acl_access"
	DefaultACL = "system.posix_acl_default"
	Capability = "security.capability"
)

// MaxXattr is the kernel's limit on a value, and on a list of names.
const MaxXattr = 64 << 10

// HasXattrs is false where every call on them fails with ENOTSUP.
func (v *Volume) HasXattrs() bool { return !v.quirks.NoXattrs }

func (f File) xattrCall(call func() (int, error)) (int, error) {
	if !f.HasXattrs() {
		return 0, unix.ENOTSUP
	}
	return counted(call)
}

// GetXattr gives only the length if value is empty.
func (f File) GetXattr(name string, value []byte) (int, error) {
	return f.xattrCall(func() (int, error) { return unix.Getxattr(procPath(f.fd), name, value) })
}

// SetXattr takes the flags of setxattr.
func (f File) SetXattr(name string, value []byte, flags int) error {
	_, err := f.xattrCall(func() (int, error) { return 0, f.calls.SetXattr(f.fd, name, value, flags) })
	return err
}

// RemoveXattr fails with ENODATA if there is none.
func (f File) RemoveXattr(name string) error {
	_, err := f.xattrCall(func() (int, error) { return 0, f.calls.RemoveXattr(f.fd, name) })
	return err
}

// ListXattrs returns the names, each ended by a NUL.
func (f File) ListXattrs() ([]byte, error) {
	length, err := f.xattrCall(func() (int, error) { return unix.Listxattr(procPath(f.fd), nil) })
	if length == 0 {
		return nil, err
	}
	names := make([]byte, MaxXattr)
	length, err = f.xattrCall(func() (int, error) { return unix.Listxattr(procPath(f.fd), names) })
	return names[:length], err
}

// HasNoXattrs reports, in one quick call, that a file which is open for I/O surely has no extended attributes.
func (f File) HasNoXattrs() bool {
	length, err := unix.Flistxattr(f.fd, nil)
	return err == nil && length == 0
}
