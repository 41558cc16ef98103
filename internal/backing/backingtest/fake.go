// Package backingtest has a backing filesystem that takes on any quirk. It keeps its files in a
// real directory, and bends the calls on them. Its one lock, Fake.mu, guards what it remembers of each name.
//
// It also has a simulated disk for crashes and failed calls, the Recorder. Recorder.mu makes each call one step with its record.
package backingtest

import (
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// Fake implements backing.Calls.
type Fake struct {
	backing.Linux
	// Dir is its top directory, and Path where that really is.
	Dir  backing.File
	Path string
	// Before, if it is set, is called with "write" or "sync" and a name, and may fail or hold up that call.
	Before func(call, name string) error

	quirks backing.Quirks

	mu       sync.Mutex
	cached   map[string]unix.Stat_t // what each name last showed
	renewed  map[string]bool        // names that were opened since
	unsynced map[string]bool
	lateTime map[string]bool // names whose time has yet to move
	hidden   int
}

// New is removed when the test ends. Quirks that need no bending, such as MandatoryLocks, act on the real directory.
func New(t testing.TB, quirks backing.Quirks) *Fake {
	path, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	dir, err := backing.OpenDir(path, false)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(dir.Close)
	quirks.Top = path
	f := &Fake{
		Path: path, quirks: quirks,
		cached: map[string]unix.Stat_t{}, renewed: map[string]bool{}, unsynced: map[string]bool{}, lateTime: map[string]bool{},
	}
	f.Dir = dir.On(backing.NewVolume(quirks, f))
	t.Cleanup(f.Dir.CloseTop)
	return f
}

// nameOf is relative to the top.
func (f *Fake) nameOf(dir int, name string) string {
	path := name
	if !filepath.IsAbs(name) {
		path = fmt.Sprint("/proc/self/fd/", dir)
	} else {
		name = ""
	}
	if target, err := os.Readlink(path); err == nil {
		path = target
	}
	relative, _ := filepath.Rel(f.Path, filepath.Join(path, name))
	return relative
}

// IsOpen reports whether this process has a descriptor of a name, or of one under it.
func (f *Fake) IsOpen(name string) bool {
	descriptors, _ := os.ReadDir("/proc/self/fd")
	return slices.ContainsFunc(descriptors, func(fd os.DirEntry) bool {
		target, _ := os.Readlink("/proc/self/fd/" + fd.Name())
		return strings.HasPrefix(target+"/", filepath.Join(f.Path, name)+"/")
	})
}

// Unsynced lists the names whose changes a power cut would take.
func (f *Fake) Unsynced() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Sorted(maps.Keys(f.unsynced))
}

// MoveLateTimes does what a server with LateTimes does some seconds after a write.
func (f *Fake) MoveLateTimes() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for name := range f.lateTime {
		_ = unix.UtimesNano(filepath.Join(f.Path, name), nil) // it may be gone
		delete(f.cached, name)
	}
	clear(f.lateTime)
}

func (f *Fake) before(call, name string) error {
	if f.Before == nil {
		return nil
	}
	return f.Before(call, name)
}

func (f *Fake) changed(names ...string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, name := range names {
		delete(f.cached, name)
		f.unsynced[name] = true
	}
}

// Open renews the cache of StatNeedsOpen.
func (f *Fake) Open(dir int, name string, flags int, mode uint32) (int, error) {
	opened := f.nameOf(dir, name)
	if flags&unix.O_CREAT != 0 {
		f.changed(filepath.Dir(opened))
	}
	f.mu.Lock()
	f.renewed[opened] = true
	f.mu.Unlock()
	return f.Linux.Open(dir, name, flags, mode)
}

// Stat numbers a file by its name where NamesMatter, and with CachesEachName shows what that name showed before.
func (f *Fake) Stat(dir int, name string, st *unix.Stat_t) error {
	f.mu.Lock() // from before the real call, or a write could end between that and the caching of its answer
	defer f.mu.Unlock()
	if err := f.Linux.Stat(dir, name, st); err != nil || !f.quirks.NamesMatter {
		return err
	}
	name = f.nameOf(dir, name)
	st.Ino = uint64(crc32.ChecksumIEEE([]byte(name)))
	if st.Mode&unix.S_IFMT != unix.S_IFREG {
		return nil
	}
	if f.quirks.ListsStaleAttributes {
		st.Nlink = 1
	}
	if old, ok := f.cached[name]; ok {
		*st = old
	} else if f.quirks.CachesEachName {
		f.cached[name], f.renewed[name] = *st, false
	}
	return nil
}

// Refresh needs an open before it, with StatNeedsOpen.
func (f *Fake) Refresh(dir int, name string) {
	name = f.nameOf(dir, name)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.renewed[name] || !f.quirks.StatNeedsOpen {
		delete(f.cached, name)
	}
}

// Handle goes by the name, with CachesEachName.
func (f *Fake) Handle(dir int, name string) (unix.FileHandle, error) {
	if f.quirks.CachesEachName {
		return unix.NewFileHandle(1, []byte(f.nameOf(dir, name))), nil
	}
	return f.Linux.Handle(dir, name)
}

// Pread ends at the length that Stat shows.
func (f *Fake) Pread(fd int, p []byte, offset int64) (int, error) {
	var st unix.Stat_t
	if err := f.Stat(fd, "", &st); err != nil {
		return 0, err
	}
	return f.Linux.Pread(fd, p[:min(int64(len(p)), max(st.Size-offset, 0))], offset)
}

// Pwrite leaves the name unsynced.
func (f *Fake) Pwrite(fd int, p []byte, offset int64) (int, error) {
	name := f.nameOf(fd, "")
	if err := f.before("write", name); err != nil {
		return 0, err
	}
	defer f.changed(name)
	if f.quirks.LateTimes {
		f.mu.Lock()
		f.lateTime[name] = true
		f.mu.Unlock()
	}
	return f.Linux.Pwrite(fd, p, offset)
}

// Truncate leaves the name unsynced.
func (f *Fake) Truncate(fd int, size int64) error {
	defer f.changed(f.nameOf(fd, ""))
	return f.Linux.Truncate(fd, size)
}

// SetTimes ignores one time alone, with NeedsBothTimes.
func (f *Fake) SetTimes(fd int, times []unix.Timespec) error {
	if f.quirks.NeedsBothTimes && slices.Contains(times, backing.Omitted) {
		return nil
	}
	defer f.changed(f.nameOf(fd, ""))
	return f.Linux.SetTimes(fd, times)
}

// Sync ignores a file's reader with SyncNeedsWriter, and a directory with HasBranches. It waits for no disk.
func (f *Fake) Sync(fd int, _ bool) error {
	name := f.nameOf(fd, "")
	flags, _ := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	var st unix.Stat_t
	err := errors.Join(f.before("sync", name), unix.Fstat(fd, &st))
	isDir := st.Mode&unix.S_IFMT == unix.S_IFDIR
	if err == nil && (isDir && !f.quirks.HasBranches || !isDir && (!f.quirks.SyncNeedsWriter || flags&unix.O_ACCMODE != unix.O_RDONLY)) {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.unsynced, name)
	}
	return err
}

// Syncfs does nothing with IgnoresSyncfs.
func (f *Fake) Syncfs(int) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.quirks.IgnoresSyncfs {
		clear(f.unsynced)
	}
	return nil
}

// Flock holds for no other name of a file with CachesEachName, and so is left out.
func (f *Fake) Flock(fd, how int) error {
	if f.quirks.CachesEachName {
		return nil
	}
	return f.Linux.Flock(fd, how)
}

// Unlink refuses an open file with BusyWhileOpen, and with HiddenNames renames it as libfuse does.
func (f *Fake) Unlink(dir int, name string, flags int) error {
	path := f.nameOf(dir, name)
	defer f.changed(filepath.Dir(path))
	switch inUse := flags == 0 && f.IsOpen(path); {
	case inUse && f.quirks.BusyWhileOpen:
		return unix.EBUSY
	case inUse && f.quirks.HiddenNames != nil:
		f.mu.Lock()
		defer f.mu.Unlock()
		f.hidden++
		return f.Linux.Rename(dir, name, dir, fmt.Sprintf(".fuse_hidden%016x", f.hidden), 0)
	}
	f.forget(path)
	return f.Linux.Unlink(dir, name, flags)
}

// Rename refuses, with BusyWhileOpen, an open file in its way or in a directory that moves.
func (f *Fake) Rename(fromDir int, from string, toDir int, to string, flags uint) error {
	fromPath, toPath := f.nameOf(fromDir, from), f.nameOf(toDir, to)
	if info, err := os.Stat(filepath.Join(f.Path, fromPath)); f.quirks.BusyWhileOpen && (f.IsOpen(toPath) || err == nil && info.IsDir() && f.IsOpen(fromPath)) {
		return unix.EACCES
	}
	f.forget(toPath)
	if f.forget(fromPath) {
		f.changed(toPath)
	}
	f.changed(filepath.Dir(fromPath), filepath.Dir(toPath))
	return f.Linux.Rename(fromDir, from, toDir, to, flags)
}

func (f *Fake) forget(name string) (wasUnsynced bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	defer delete(f.unsynced, name)
	delete(f.cached, name)
	return f.unsynced[name]
}
