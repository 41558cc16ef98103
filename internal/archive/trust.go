package archive

import (
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// owner is whom the archive's directory belongs to, and so who can have written the catalogue.
type owner struct {
	uid, gid uint32
	// speaksForOthers is set for root and for this process's user, whose word on owners counts.
	speaksForOthers bool
	// grantsPrivileges is set if nobody else may write to the directory either.
	grantsPrivileges bool
}

func ownerOf(st *unix.Stat_t) owner {
	trusted := st.Uid == 0 || int(st.Uid) == os.Geteuid()
	return owner{st.Uid, st.Gid, trusted, trusted && st.Mode&0o022 == 0}
}

// mayMergeWith keeps an archive that a user has put in a place like /tmp from adding files to the others' directories there.
func (a *Archive) mayMergeWith(dir backing.File) bool {
	var st unix.Stat_t
	return a.owner.speaksForOthers || dir.Stat(&st) == nil && st.Uid == a.owner.uid
}

func isPrivileged(x Xattr) bool {
	return x.Name == backing.Capability || strings.HasPrefix(x.Name, "trusted.")
}

func (n *Inode) isDevice() bool { return n.Kind() == unix.S_IFCHR || n.Kind() == unix.S_IFBLK }

// Trusted is the inode as users may be shown it, and as a copy of it may be made.
func (a *Archive) Trusted(n Inode) Inode {
	if !a.owner.speaksForOthers {
		n.UID, n.GID = a.owner.uid, a.owner.gid
	}
	if a.owner.grantsPrivileges {
		return n
	}
	if !n.IsDir() {
		n.Mode &^= backing.SetIDBits
	}
	n.Device = 0 // no driver has that number
	if slices.ContainsFunc(n.Xattrs, isPrivileged) {
		n.Xattrs = slices.DeleteFunc(slices.Clone(n.Xattrs), isPrivileged)
	}
	return n
}

// CanKeep reports whether an inode would come back from the archive as it is.
func (a *Archive) CanKeep(n Inode) bool {
	trusted := a.Trusted(n)
	if trusted.UID != n.UID || trusted.GID != n.GID || trusted.Mode != n.Mode || trusted.Device != n.Device || len(trusted.Xattrs) != len(n.Xattrs) {
		return false
	}
	// Without privileges, a copy can be made only for the archive's owner, and in that user's groups.
	if a.owner.uid == 0 {
		return true
	}
	groups, _ := os.Getgroups() // without them, only the first counts
	return n.UID == a.owner.uid && !n.isDevice() && (n.GID == a.owner.gid || int(n.GID) == os.Getegid() || slices.Contains(groups, int(n.GID)))
}
