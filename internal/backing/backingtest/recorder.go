package backingtest

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// Recorder is a simulated disk. It implements backing.Calls on a scratch directory, waits for no real disk, and
// records each change and sync. From that record it makes the disk that a crash at any earlier moment would have left.
// All changes must go through Dir. Inherited ACLs and change times are not recorded.
type Recorder struct {
	backing.Linux
	// Dir is its top directory, and Path where that really is.
	Dir  backing.File
	Path string

	t         testing.TB
	mu        sync.Mutex
	record    Record
	inodes    map[uint64]*inode // by real number
	before    func(call string) error
	label     func(call string) string
	lastNames map[*inode]slot
}

// NewRecorder starts with an empty directory.
func NewRecorder(t testing.TB) *Recorder {
	top := &inode{born: attributes{mode: unix.S_IFDIR | 0o755, uid: uint32(os.Geteuid()), gid: uint32(os.Getegid())}}
	return Record{top: top}.Kill(t, 0)
}

// scratchDir is in memory if it can be.
func scratchDir(t testing.TB) string {
	path, err := os.MkdirTemp("/dev/shm", "lz78fs-test-")
	if err != nil {
		return t.TempDir()
	}
	return path
}

// Close deletes the directory before the test's end does. The Record stays.
func (r *Recorder) Close() {
	if !r.Dir.IsOpen() {
		return
	}
	r.Dir.Close()
	r.Dir = backing.File{}
	if os.RemoveAll(r.Path) == nil {
		return
	}
	err := filepath.WalkDir(r.Path, func(path string, entry os.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			err = os.Chmod(path, 0o700)
		}
		return err
	})
	if err := errors.Join(err, os.RemoveAll(r.Path)); err != nil {
		r.t.Error(err)
	}
}

// Record returns the changes so far.
func (r *Recorder) Record() Record {
	r.mu.Lock()
	defer r.mu.Unlock()
	return Record{top: r.record.top, Changes: slices.Clip(r.record.Changes)}
}

// SetBefore lets before, unless it is nil, fail a call, which has the name of its method, or Create for an Open that makes
// a file. io.ErrShortWrite halves a write. It runs in the caller's goroutine, under the Recorder's lock.
func (r *Recorder) SetBefore(before func(call string) error) (former func(call string) error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	former, r.before = r.before, before
	return former
}

// SetLabel has label give each later Change its Label. It runs as that of SetBefore does.
func (r *Recorder) SetLabel(label func(call string) string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.label = label
}

func (r *Recorder) refusal(call string) error {
	if r.before == nil {
		return nil
	}
	return r.before(call)
}

// ask is for a call that changes nothing.
func (r *Recorder) ask(call string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.refusal(call)
}

// change records what do describes, unless that fails.
func (r *Recorder) change(call string, do func(c *Change) error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.refusal(call); err != nil {
		return err
	}
	return r.add(call, do)
}

func (r *Recorder) add(call string, do func(c *Change) error) error {
	c := Change{Call: call}
	if err := do(&c); err != nil {
		return err
	}
	if c.number = len(r.record.Changes); r.label != nil {
		c.Label = r.label(call)
	}
	r.record.Changes = append(r.record.Changes, c)
	return nil
}

// find returns nil if there is no such name.
func (r *Recorder) find(dir int, name string) (*inode, attributes) {
	var st unix.Stat_t
	if r.Linux.Stat(dir, name, &st) != nil {
		return nil, attributes{}
	}
	if r.inodes[st.Ino] == nil {
		r.t.Errorf("%q was made behind the simulated disk's back", name)
		r.inodes[st.Ino] = new(inode)
	}
	return r.inodes[st.Ino], attributesOf(&st)
}

// touch notes the attributes that a call has left.
func (r *Recorder) touch(c *Change, dir int, name string) *inode {
	n, now := r.find(dir, name)
	if c.touched = append(c.touched, touched{n, now, r.lastNames[n].dir}); c.Name == "" {
		c.Name = r.lastNames[n].name
	}
	return n
}

// setName notes that a name now stands for n, or for nothing.
func (r *Recorder) setName(c *Change, dir int, name string, n *inode) {
	above, name := filepath.Split(name)
	c.Name = name
	holder := r.touch(c, dir, above)
	if c.names = append(c.names, naming{slot{holder, name}, n}); n != nil {
		r.lastNames[n] = slot{holder, name}
	}
}

func (r *Recorder) newInode(dir int, name, target string) (*inode, error) {
	var st unix.Stat_t
	if err := r.Linux.Stat(dir, name, &st); err != nil {
		return nil, err
	}
	r.inodes[st.Ino] = &inode{born: attributesOf(&st), target: target, device: st.Rdev}
	return r.inodes[st.Ino], nil
}

// create records a call that makes a name for a new inode.
func (r *Recorder) create(call string, dir int, name, target string, do func() error) error {
	return r.change(call, func(c *Change) error {
		if err := do(); err != nil {
			return err
		}
		n, err := r.newInode(dir, name, target)
		r.setName(c, dir, name, n)
		return err
	})
}

// alter records a call on one inode.
func (r *Recorder) alter(fd int, described Change, do func() error) error {
	return r.change(described.Call, func(c *Change) error {
		*c = described
		err := do()
		r.touch(c, fd, "")
		return err
	})
}
