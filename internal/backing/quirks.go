package backing

import (
	"errors"
	"regexp"

	"golang.org/x/sys/unix"
)

// Quirks are the ways in which a filesystem differs from ext4. Only this package and its fake look at them.
type Quirks struct {
	// NamesMatter is set for all but the kernel's own filesystems that have files without names. Inode numbers
	// may change, repeat, or differ between hard links, and an open file may suffer from what happens to its name.
	NamesMatter bool
	// CachesEachName is set for FUSE, where each name of a file can have its own cached attributes, pages and locks.
	CachesEachName bool
	// Top is then the path at which the filesystem is mounted.
	Top string
	// StatNeedsOpen is set for sshfs, which caches attributes for 20 seconds. An open renews them,
	// unless any write to any of its files overlaps that open.
	StatNeedsOpen bool
	// ListsStaleAttributes is set where a listing can leave a file with a guessed or former link count.
	ListsStaleAttributes bool
	// NoLinkCounts is set for sshfs, which shows one link for every file.
	NoLinkCounts bool
	// ClosesLate is set for FUSE, whose program hears of a close only after it has returned.
	ClosesLate bool
	// HiddenNames matches what NFS and libfuse rename an open file to, instead of deleting it. It may be nil.
	HiddenNames *regexp.Regexp
	// BusyWhileOpen is set for SMB. It does not move a directory with an open file in it, and a
	// refused rename has already condemned the file in its way.
	BusyWhileOpen bool
	// KeepsReadOnlyDirs is set for SMB, which refuses to remove a directory that is marked read-only. Its mode may not show the mark.
	KeepsReadOnlyDirs bool
	// KeepsOldPaths is set for rclone. A file that it has yet to upload gives EIO once its directory has moved.
	KeepsOldPaths bool
	// MandatoryLocks is set for SMB, where a lock keeps other hosts from reading its range.
	MandatoryLocks bool
	// IgnoresSyncfs is set where only fsync reaches the disk, as the kernel's client has no way to ask for more.
	IgnoresSyncfs bool
	// SyncNeedsWriter is set for SMB, which ignores a reader's fsync.
	SyncNeedsWriter bool
	// HasBranches is set for mergerfs. It passes on no fsync of a directory, but says where its branches keep one.
	HasBranches bool
	// MayBePool is set where a rename can change the times of all directories above its target.
	MayBePool bool
	// WriteReportsEarlier is set for NFS, where a write can fail in place of an earlier one, which no sync then reports.
	WriteReportsEarlier bool
	// LateTimes is set where a file's times can move some seconds after its last write.
	LateTimes bool
	// NeedsBothTimes is set for FUSE, since libfuse 2 ignores a call that sets one time alone.
	NeedsBothTimes bool
	// NoXattrs is set where asking a file for extended attributes is futile. rclone answers EIO.
	NoXattrs bool
	// CopiesOnWrite is set for btrfs, where even overwriting takes new room.
	CopiesOnWrite bool
	// Compresses is set where a file may take less room than its length.
	Compresses bool
}

const zfsMagic = 0x2fc12fc1

var (
	nfsHidden  = regexp.MustCompile(`^\.nfs[0-9a-f]{24}$`)
	fuseHidden = regexp.MustCompile(`^\.fuse_hidden[0-9a-f]{16}$`)
)

// quirksOf tries the filesystem of an open directory, and leaves no trace.
func quirksOf(dir int, mayWrite bool) Quirks {
	var st unix.Statfs_t
	if unix.Fstatfs(dir, &st) != nil {
		return Quirks{NamesMatter: true}
	}
	switch kind := uint32(st.Type); kind {
	case unix.FUSE_SUPER_MAGIC:
		mount := MountOf(procPath(dir))
		_, err := unix.Flistxattr(dir, nil)
		return Quirks{
			NamesMatter: true, CachesEachName: true, Top: mount.Point, ListsStaleAttributes: true, ClosesLate: true, HiddenNames: fuseHidden,
			IgnoresSyncfs: true, MayBePool: true, LateTimes: true, NeedsBothTimes: true,
			StatNeedsOpen: mount.Type == "fuse.sshfs", NoLinkCounts: mount.Type == "fuse.sshfs", HasBranches: mount.Type == "fuse.mergerfs",
			KeepsOldPaths: mount.Type == "fuse.rclone",
			NoXattrs:      errors.Is(err, unix.ENOTSUP) || errors.Is(err, unix.EIO),
		}
	case unix.CIFS_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC:
		return Quirks{
			NamesMatter: true, ListsStaleAttributes: true, BusyWhileOpen: true, MandatoryLocks: true,
			IgnoresSyncfs: true, SyncNeedsWriter: true, LateTimes: true, KeepsReadOnlyDirs: true,
		}
	case unix.NFS_SUPER_MAGIC:
		return Quirks{NamesMatter: true, HiddenNames: nfsHidden, WriteReportsEarlier: true, LateTimes: true}
	case unix.V9FS_MAGIC:
		return Quirks{NamesMatter: true, IgnoresSyncfs: true}
	default:
		return Quirks{
			NamesMatter:   !hasNamelessFiles(dir, kind, mayWrite),
			CopiesOnWrite: kind == unix.BTRFS_SUPER_MAGIC,
			Compresses:    kind == unix.BTRFS_SUPER_MAGIC || kind == unix.BCACHEFS_SUPER_MAGIC || kind == zfsMagic,
		}
	}
}

// hasNamelessFiles goes by the filesystem's kind where no file can be made: it is read-only, full, or another user's.
func hasNamelessFiles(dir int, kind uint32, mayWrite bool) bool {
	if mayWrite {
		nameless, err := unix.Openat(dir, ".", unix.O_TMPFILE|unix.O_RDWR|unix.O_CLOEXEC, 0o600)
		if err == nil {
			closeFD(nameless)
		}
		if err == nil || errors.Is(err, unix.EOPNOTSUPP) {
			return err == nil
		}
	}
	switch kind {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC, unix.BCACHEFS_SUPER_MAGIC,
		zfsMagic, unix.TMPFS_MAGIC, unix.OVERLAYFS_SUPER_MAGIC:
		return true
	}
	return false
}
