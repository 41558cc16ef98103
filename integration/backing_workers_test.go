package integration

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

func init() {
	workers["manifest"] = func(arguments []string) error { return printManifest(arguments[0]) }
	workers["lease"] = func(arguments []string) error { return holdLease(arguments[0]) }
	workers["handle"] = func(arguments []string) error { return useHandle(arguments[0]) }
	workers["exchange"] = func(names []string) error {
		return unix.Renameat2(unix.AT_FDCWD, names[0], unix.AT_FDCWD, names[1], unix.RENAME_EXCHANGE)
	}
	workers["tmpfile"] = func([]string) error {
		f, err := os.OpenFile(".", unix.O_TMPFILE|os.O_RDWR, 0o644)
		if err != nil {
			return err
		}
		_, err = f.WriteString("nameless")
		return errors.Join(err, unix.Linkat(unix.AT_FDCWD, fmt.Sprint("/proc/self/fd/", f.Fd()), unix.AT_FDCWD, "named", unix.AT_SYMLINK_FOLLOW), f.Close())
	}
}

// printManifest prints all that a copy must keep, in one process, as an emulated
// machine starts them slowly. Each line starts with the first element of its path.
// Only the times that a script has set, all before 2021, can be compared.
func printManifest(root string) error {
	type identity struct {
		inode   uint64
		content string
	}
	type item struct {
		line string
		id   identity
	}
	var items []item
	names := map[identity]int{}
	err := filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		if path == root {
			return err
		}
		name, _ := filepath.Rel(root, path)
		top, _, _ := strings.Cut(name, "/")
		var st unix.Stat_t
		if err == nil && strings.HasPrefix(d.Name(), "own") {
			return map[bool]error{true: fs.SkipDir}[d.IsDir()]
		} else if err == nil {
			// A cached link count can be a guess.
			_ = unix.Statx(unix.AT_FDCWD, path, unix.AT_SYMLINK_NOFOLLOW|unix.AT_STATX_FORCE_SYNC, unix.STATX_NLINK, new(unix.Statx_t))
			err = unix.Lstat(path, &st)
		}
		content := ""
		if err == nil {
			content, err = describeContent(path, &st)
		}
		if err != nil {
			content = fmt.Sprintf("unreadable (%v)", err)
		}
		// SMB shows a directory's read-only flag after a listing, and not after a stat.
		if d != nil && d.IsDir() && filesystemLacks("modes") {
			st.Mode &^= 0o222
		}
		id := identity{st.Ino, content}
		if st.Nlink < 2 || d.IsDir() {
			id.content = name
		}
		names[id]++
		items = append(items, item{fmt.Sprintf("%s\t%q %s %o %d:%d %s%s", top, name, content, st.Mode&0o7777, st.Uid, st.Gid, setTime(&st), describeXattrs(path)), id})
		return nil
	})
	for _, i := range items {
		fmt.Printf("%s links=%d\n", i.line, names[i.id])
	}
	return err
}

func describeContent(path string, st *unix.Stat_t) (string, error) {
	switch st.Mode & unix.S_IFMT {
	case unix.S_IFREG:
		content, err := os.ReadFile(path)
		// SMB refuses a file that was open under another name a moment ago.
		for deadline := time.Now().Add(10 * time.Second); errors.Is(err, unix.EINVAL) && time.Now().Before(deadline); {
			time.Sleep(100 * time.Millisecond)
			content, err = os.ReadFile(path)
		}
		return fmt.Sprintf("file size=%d read=%d crc=%08x", st.Size, len(content), crc32.ChecksumIEEE(content)), err
	case unix.S_IFLNK:
		target, err := os.Readlink(path)
		return "symlink to " + target, err
	}
	return fmt.Sprintf("type %o", st.Mode>>12), nil
}

func filesystemLacks(feature string) bool {
	return slices.Contains(strings.Fields(os.Getenv("LACKS")), feature)
}

func setTime(st *unix.Stat_t) string {
	mtime := time.Unix(st.Mtim.Unix()).UTC()
	if st.Mode&unix.S_IFMT == unix.S_IFDIR && filesystemLacks("directory_times") {
		return "any-time"
	} else if mtime.Year() > 2020 {
		return "recent"
	}
	return mtime.Format(time.RFC3339Nano)
}

func describeXattrs(path string) (text string) {
	buffer := make([]byte, 4096)
	length, _ := unix.Llistxattr(path, buffer) // many have none
	for _, name := range slices.Sorted(strings.SplitSeq(string(buffer[:max(length, 0)]), "\x00")) {
		if strings.HasPrefix(name, "user.") || strings.HasPrefix(name, "system.posix_acl") {
			length, err := unix.Lgetxattr(path, name, buffer)
			text += fmt.Sprintf(" %s=%x,%v", name, buffer[:max(length, 0)], err)
		}
	}
	return text
}

// holdLease keeps every writer of a file waiting, until it is killed.
func holdLease(path string) error {
	wanted := make(chan os.Signal, 1)
	signal.Notify(wanted, syscall.SIGIO)
	fd, err := unix.Open(path, unix.O_RDONLY, 0)
	if err == nil {
		_, err = unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_RDLCK)
	}
	if err != nil {
		return err
	}
	fmt.Println("held by", os.Getpid())
	for range wanted {
		fmt.Println("wanted")
	}
	return nil
}

// useHandle accepts a file handle that is refused, or that still works after the
// kernel has dropped its inodes. Kernels before 6.9 cannot refuse, and give ESTALE.
func useHandle(path string) error {
	handle, _, err := unix.NameToHandleAt(unix.AT_FDCWD, path, 0)
	if errors.Is(err, unix.EOPNOTSUPP) {
		return nil
	}
	dir, dirErr := os.Open(filepath.Dir(path))
	var system unix.Utsname
	if err := errors.Join(err, dirErr, unix.Uname(&system), os.WriteFile("/proc/sys/vm/drop_caches", []byte("2"), 0)); err != nil {
		return err
	}
	var major, minor int
	if _, err := fmt.Sscanf(unix.ByteSliceToString(system.Release[:]), "%d.%d", &major, &minor); err != nil {
		return err
	}
	if _, err := unix.OpenByHandleAt(int(dir.Fd()), handle, unix.O_RDONLY); !errors.Is(err, unix.ESTALE) || major*100+minor >= 609 {
		return err
	}
	return dir.Close()
}
