package backingtest

import (
	"errors"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// state is what the changes of a Record have made of one inode.
type state struct {
	attributes
	content []byte
	xattrs  map[string]string
	names   map[string]*inode
	path    string // once it has been written out
}

type states map[*inode]*state

func (all states) of(n *inode) *state {
	if all[n] == nil {
		all[n] = &state{attributes: n.born, xattrs: map[string]string{}, names: map[string]*inode{}}
	}
	return all[n]
}

func (all states) apply(c Change) {
	if c.IsSync() {
		return
	}
	for _, n := range c.names {
		if all.of(n.dir).names[n.name] = n.inode; n.inode == nil {
			delete(all.of(n.dir).names, n.name)
		}
	}
	for _, t := range c.touched {
		s := all.of(t.inode)
		s.attributes = t.now
		switch c.Call {
		case "Pwrite", "Punch":
			if len(c.data) > 0 {
				s.grow(c.offset + int64(len(c.data)))
				copy(s.content[c.offset:], c.data)
			}
		case "Truncate":
			s.grow(c.offset)
			s.content = s.content[:c.offset]
		case "SetXattr":
			s.xattrs[c.xattr] = c.value
		case "RemoveXattr":
			delete(s.xattrs, c.xattr)
		}
	}
}

func (s *state) grow(size int64) {
	s.content = append(s.content, make([]byte, max(0, size-int64(len(s.content))))...)
}

// restore writes out what a Record leads to, in a new scratch directory.
func restore(t testing.TB, record Record) *Recorder {
	t.Helper()
	r := &Recorder{t: t, Path: scratchDir(t), record: record, inodes: map[uint64]*inode{}, lastNames: map[*inode]slot{record.top: {name: "."}}}
	all := states{}
	for _, c := range record.Changes {
		all.apply(c)
	}
	dir, err := backing.Plain(unix.AT_FDCWD).Open(r.Path, unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		t.Fatal(err)
	}
	r.Dir = dir.On(backing.NewVolume(Disk, r))
	t.Cleanup(r.Close)
	if err := r.writeOut(all, record.top, r.Path); err != nil {
		t.Fatalf("restoring the simulated disk: %v", err)
	}
	return r
}

func (r *Recorder) writeOut(all states, n *inode, path string) (err error) {
	s := all.of(n)
	if s.path != "" {
		return os.Link(s.path, path)
	}
	switch s.path = path; n.kind() {
	case unix.S_IFDIR:
		if path != r.Path {
			err = os.Mkdir(path, 0o700)
		}
		for name, child := range s.names {
			r.lastNames[child] = slot{n, name}
			err = errors.Join(err, r.writeOut(all, child, path+"/"+name))
		}
	case unix.S_IFREG:
		err = os.WriteFile(path, s.content, 0o600)
	case unix.S_IFLNK:
		err = os.Symlink(n.target, path)
	default:
		err = unix.Mknod(path, n.kind()|0o600, int(n.device))
	}
	var st unix.Stat_t
	if err := errors.Join(err, unix.Lstat(path, &st)); err != nil {
		return err
	}
	if r.inodes[st.Ino] = n; st.Uid != s.uid || st.Gid != s.gid {
		err = os.Lchown(path, int(s.uid), int(s.gid))
	}
	for name, value := range s.xattrs {
		err = errors.Join(err, unix.Lsetxattr(path, name, []byte(value), 0))
	}
	if st.Mode != s.mode {
		err = errors.Join(err, unix.Chmod(path, s.mode&^unix.S_IFMT))
	}
	return errors.Join(err, unix.UtimesNanoAt(unix.AT_FDCWD, path, []unix.Timespec{s.atime, s.mtime}, unix.AT_SYMLINK_NOFOLLOW))
}
