package backing

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// trial tries one ability on the file f, which is open, holds sampleText, and has a directory to itself.
type trial struct {
	name string
	// without is what a user of the mount then meets; it is empty if lz78fs hides the lack.
	without string
	try     func(f *os.File, dir string) bool
}

const sampleText = "lz78fs doctor"

var trials = []trial{
	{"overwrite", "changing a file", tryOverwrite},
	{"fsync", "fsync", func(f *os.File, _ string) bool { return f.Sync() == nil }},
	{"locks", "", tryLocks},
	{"hard_links", "hard links", func(f *os.File, dir string) bool { return os.Link(f.Name(), dir+"/link") == nil }},
	{"symlinks", "symlinks", func(_ *os.File, dir string) bool { return os.Symlink("f", dir+"/link") == nil }},
	{"special_files", "named pipes and sockets", func(_ *os.File, dir string) bool { return unix.Mkfifo(dir+"/fifo", 0o600) == nil }},
	{"modes", "modes", func(f *os.File, _ string) bool { return f.Chmod(0o741) == nil && current(f).Mode&0o777 == 0o741 }},
	{"owners", "owners", func(f *os.File, _ string) bool { return f.Chown(78, 78) == nil && current(f).Uid == 78 }},
	{"xattrs", "extended attributes", func(f *os.File, _ string) bool { return unix.Setxattr(f.Name(), "user.lz78fs", []byte{1}, 0) == nil }},
	{"acls", "ACLs", tryACL},
	{"case_sensitive", "names that differ only in case", func(_ *os.File, dir string) bool { return unix.Access(dir+"/F", unix.F_OK) != nil }},
	{"any_name", "names with any byte", tryNames},
	{"large_files", "blobs of 4 GiB or more", func(f *os.File, _ string) bool {
		// Where less fails too, the limit is the size of the disk.
		_, lessErr := f.Seek(1<<32-1, io.SeekStart)
		_, err := f.Seek(1<<32, io.SeekStart)
		return err == nil || lessErr != nil
	}},
	{"delete_open", "deleting an open file without a trace", tryDeletingOpen},
	{"tmpfile", "O_TMPFILE", func(_ *os.File, dir string) bool {
		nameless, err := os.OpenFile(dir, os.O_RDWR|unix.O_TMPFILE, 0o600)
		return err == nil && nameless.Close() == nil
	}},
	{"rename_noreplace", "RENAME_NOREPLACE", func(f *os.File, dir string) bool {
		return unix.Renameat2(unix.AT_FDCWD, f.Name(), unix.AT_FDCWD, dir+"/g", unix.RENAME_NOREPLACE) == nil
	}},
	{"rename_exchange", "RENAME_EXCHANGE", func(f *os.File, dir string) bool {
		return os.WriteFile(dir+"/g", nil, 0o600) == nil && unix.Renameat2(unix.AT_FDCWD, f.Name(), unix.AT_FDCWD, dir+"/g", unix.RENAME_EXCHANGE) == nil
	}},
	{"punch_holes", "", func(f *os.File, _ string) bool {
		return unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 0, usualUnit) == nil
	}},
}

// current returns attributes that no cache has outdated, or zeros.
func current(f *os.File) (st unix.Statx_t) {
	_ = unix.Statx(unix.AT_FDCWD, f.Name(), unix.AT_STATX_FORCE_SYNC, unix.STATX_BASIC_STATS, &st)
	return st
}

// tryOverwrite does what a commit does: it appends to a file that was closed, and then changes its start.
func tryOverwrite(_ *os.File, dir string) bool {
	name := dir + "/edited"
	if os.WriteFile(name, []byte("ab"), 0o600) != nil {
		return false
	}
	f, err := os.OpenFile(name, os.O_RDWR, 0)
	if err != nil {
		return false
	}
	_, appendErr := f.WriteAt([]byte("cd"), 2)
	_, overwriteErr := f.WriteAt([]byte("A"), 0)
	err = errors.Join(appendErr, overwriteErr, f.Truncate(3), f.Close())
	got, _ := os.ReadFile(name)
	return err == nil && string(got) == "Abc"
}

func tryLocks(f *os.File, _ string) bool {
	other, err := os.OpenFile(f.Name(), os.O_RDWR, 0)
	if err != nil {
		return false
	}
	defer func() { _ = other.Close() }() // nothing was written
	return Plain(int(f.Fd())).Lock(Exclusive, 0) == nil && errors.Is(Plain(int(other.Fd())).Lock(Exclusive, 0), ErrLocked)
}

func tryACL(f *os.File, _ string) bool {
	// Version 2, then the tag, the rights and the id of: the owner, the user 78, the group, the mask and others.
	acl := []byte{2, 0, 0, 0}
	for _, tag := range []byte{0x01, 0x02, 0x04, 0x10, 0x20} {
		acl = append(acl, tag, 0, 6, 0, 78, 0, 0, 0)
	}
	// ntfs-3g takes one without keeping it.
	err := unix.Setxattr(f.Name(), "system.posix_acl_access", acl, 0)
	kept, _ := unix.Getxattr(f.Name(), "system.posix_acl_access", nil)
	return err == nil && kept == len(acl)
}

func tryNames(_ *os.File, dir string) bool {
	const name = "a:*?\\\"\n\xff."
	if os.WriteFile(dir+"/"+name, nil, 0o600) != nil {
		return false
	}
	entries, _ := os.ReadDir(dir)
	return len(entries) == 2 && entries[0].Name() == name
}

func tryDeletingOpen(f *os.File, dir string) bool {
	if os.Remove(f.Name()) != nil {
		return false
	}
	left, _ := os.ReadDir(dir)
	got := make([]byte, len(sampleText))
	_, err := f.ReadAt(got, 0)
	return len(left) == 0 && err == nil && bytes.Equal(got, []byte(sampleText))
}

// timeStep returns the finest step in which a modification time lasts, or 0 if none can be set.
func timeStep(dir string) time.Duration {
	name := filepath.Join(dir, "time")
	set := time.Unix(1_000_000_001, 999_999_999)
	if errors.Join(os.WriteFile(name, nil, 0o600), os.Chtimes(name, set, set)) != nil {
		return 0
	}
	var st unix.Statx_t
	err := unix.Statx(unix.AT_FDCWD, name, unix.AT_STATX_FORCE_SYNC, unix.STATX_MTIME, &st)
	// One nanosecond short of an even second, it falls back by almost a whole step.
	if step := set.Sub(time.Unix(st.Mtime.Sec, int64(st.Mtime.Nsec))) + 1; err == nil && step > 0 && step <= 2*time.Second {
		return step
	}
	return 0
}
