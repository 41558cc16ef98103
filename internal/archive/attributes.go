package archive

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// InodeOf reads the attributes of a real file, whose stat is st. Of a blob, the caller sets the plain size.
func InodeOf(f backing.File, st *unix.Stat_t) (n Inode, err error) {
	n = Inode{Mode: st.Mode, UID: st.Uid, GID: st.Gid, Size: st.Size, Atime: st.Atim, Mtime: st.Mtim, Ctime: st.Ctim}
	if n.Kind() == unix.S_IFLNK {
		target, err := f.Readlink()
		if n.Target, n.Size = string(target), int64(len(target)); err != nil {
			return n, err
		}
	} else if n.isDevice() {
		n.Device = st.Rdev
	}
	list, err := f.ListXattrs()
	if errors.Is(err, unix.ENOTSUP) {
		return n, nil
	} else if len(list) == 0 {
		return n, err
	}
	value, total := make([]byte, backing.MaxXattr), len(list)
	for name := range strings.FieldsFuncSeq(string(list), func(c rune) bool { return c == 0 }) {
		length, err := f.GetXattr(name, value)
		if errors.Is(err, unix.ENODATA) {
			continue
		} else if err != nil {
			return n, fmt.Errorf("reading its extended attribute %s: %w", name, err)
		}
		if total += length; total > maxXattrBytes {
			return n, fmt.Errorf("an archived file has at most 128 KiB of extended attributes: %w", unix.E2BIG)
		}
		n.Xattrs = append(n.Xattrs, Xattr{name, string(value[:length])})
	}
	return n, nil
}

// unlessUnkept drops the errors of a filesystem that has no owners, modes or extended attributes. ENOSYS is none of
// them: it says nothing of what the filesystem keeps, and the file would silently lose an attribute.
func unlessUnkept(err error) error {
	if backing.IsOneOf(err, unix.ENOTSUP, unix.EPERM) {
		return nil
	}
	return err
}

// giveAttributes gives a new file those of n. Each step would undo part of a later one.
func giveAttributes(f backing.File, n Inode) error {
	var st unix.Stat_t
	if err := f.Stat(&st); err != nil {
		return err
	}
	if st.Uid != n.UID || st.Gid != n.GID {
		if err := errors.Join(unlessUnkept(f.Chown(int(n.UID), int(n.GID))), f.Stat(&st)); err != nil {
			return err
		}
	}
	if st.Uid != n.UID || st.Gid != n.GID {
		n.Mode &^= backing.SetIDBits
	}
	if n.IsDir() { // it has inherited these, if its parent has a default ACL
		_, _ = f.RemoveXattr(backing.DefaultACL), f.RemoveXattr(backing.AccessACL)
	}
	// An ACL sets the mode, which may then forbid setting a user's attributes.
	xattrs := slices.SortedFunc(slices.Values(n.Xattrs), func(a, b Xattr) int { return strings.Compare(b.Name, a.Name) })
	for _, x := range xattrs {
		if err := unlessUnkept(f.SetXattr(x.Name, []byte(x.Value), 0)); err != nil {
			return fmt.Errorf("cannot keep its extended attribute %s: %w", x.Name, err)
		}
	}
	// Setting the mode would replace a share's own kind of ACL, which has set it already.
	if n.Kind() != unix.S_IFLNK && (f.Stat(&st) != nil || st.Mode != n.Mode) {
		if err := unlessUnkept(f.Chmod(n.Mode &^ unix.S_IFMT)); err != nil {
			return err
		}
	}
	return unlessUnkept(f.SetTimes(n.Atime, n.Mtime))
}

// Chmod also changes the three entries of an access ACL that the mode stands for.
func (n *Inode) Chmod(mode uint32) {
	n.Mode = n.Kind() | mode&0o7777
	n.Xattrs = slices.DeleteFunc(slices.Clone(n.Xattrs), func(x Xattr) bool { return x.Name == nfsACL }) // see HasForeignACL
	i := slices.IndexFunc(n.Xattrs, func(x Xattr) bool { return x.Name == backing.AccessACL })
	if i < 0 {
		return
	}
	// After its version, an ACL has entries of a tag, the rights and an id. The group's bits go to the mask, which comes later, if it has one.
	const header, entrySize, owner, group, mask, other = 4, 8, 0x01, 0x04, 0x10, 0x20
	acl, shifts := []byte(n.Xattrs[i].Value), map[uint16]uint32{owner: 6, group: 3, mask: 3, other: 0}
	for at := len(acl) - entrySize; at >= header; at -= entrySize {
		tag := binary.LittleEndian.Uint16(acl[at:])
		if shift, ok := shifts[tag]; ok {
			binary.LittleEndian.PutUint16(acl[at+2:], uint16(mode>>shift&7))
		}
		if tag == mask {
			delete(shifts, group)
		}
	}
	n.Xattrs[i].Value = string(acl)
}

// nfsACL is shown for every file on NFS 4.
const nfsACL = "system.nfs4_acl"

// HasForeignACL reports an ACL of NFS that names users or groups, and that only the server can fit to a new mode.
func (n *Inode) HasForeignACL() bool {
	// After their count, its entries have a type, flags, rights and a name, which is padded to 4 bytes. Those that the mode stands for end in @.
	const header, nameAt = 4, 16
	acl, _ := n.Xattr(nfsACL)
	for rest := acl[min(header, len(acl)):]; len(rest) >= nameAt; {
		end := nameAt + int64(binary.BigEndian.Uint32([]byte(rest[nameAt-4:nameAt])))
		if end > int64(len(rest)) || rest[end-1] != '@' {
			return true
		}
		rest = rest[min((end+3)&^3, int64(len(rest))):]
	}
	return false
}
