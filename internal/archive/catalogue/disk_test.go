package catalogue

import (
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

const sectorSize, blockBytes = 512, 4096

// errSkipped fails a sync that a killed process would never have made, which leaves the cache dirty.
var errSkipped = errors.New("killed")

// disk makes the real calls on one directory, but for syncs, and knows what a power cut would leave of them.
type disk struct {
	backing.Linux
	mu sync.Mutex
	// before may fail a call. It runs under mu.
	before func(call, name string) error
	// capacity, unless it is 0, bounds the blocks of all files.
	capacity int
	written  int

	inodes         map[uint64]*inode
	names, durable map[string]*inode
}

type inode struct {
	name            string
	cached, durable []byte
	dirty           map[int]bool // by sector
}

func newDisk() *disk {
	return &disk{inodes: map[uint64]*inode{}, names: map[string]*inode{}, durable: map[string]*inode{}}
}

func (d *disk) bend(before func(call, name string) error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.before = before
}

func inodeNumber(fd int) uint64 {
	var st unix.Stat_t
	_ = unix.Fstat(fd, &st)
	return st.Ino
}

// begin gives a blank inode for the directory, and for a file that a test has made.
func (d *disk) begin(call string, fd int) (*inode, error) {
	n := d.inodes[inodeNumber(fd)]
	if n == nil {
		n = &inode{name: ".", dirty: map[int]bool{}}
	}
	return n, d.ask(call, n.name)
}

func (d *disk) ask(call, name string) error {
	if d.before == nil {
		return nil
	}
	return d.before(call, name)
}

func (d *disk) Open(dir int, name string, flags int, mode uint32) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.ask("open", name); err != nil {
		return -1, err
	}
	fd, err := d.Linux.Open(dir, name, flags, mode)
	if err == nil && flags&unix.O_CREAT != 0 {
		d.names[name] = &inode{name: name, dirty: map[int]bool{}}
		d.inodes[inodeNumber(fd)] = d.names[name]
	}
	return fd, err
}

func (d *disk) Pread(fd int, p []byte, offset int64) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if _, err := d.begin("read", fd); err != nil {
		return 0, err
	}
	return d.Linux.Pread(fd, p, offset)
}

func blocks(length int) int { return (length + blockBytes - 1) / blockBytes }

func (d *disk) used() (total int) {
	for _, n := range d.names {
		total += blocks(len(n.cached))
	}
	return total
}

// fill leaves no free block.
func (d *disk) fill() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.capacity = d.used()
}

func resized(b []byte, length int) []byte {
	return append(b[:min(len(b), length)], make([]byte, max(0, length-len(b)))...)
}

// Pwrite takes only a part of a long write, as a share may.
func (d *disk) Pwrite(fd int, p []byte, offset int64) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	n, err := d.begin("write", fd)
	if err != nil {
		return 0, err
	}
	p = p[:min(len(p), 24<<10)]
	end := int(offset) + len(p)
	if more := blocks(end) - blocks(len(n.cached)); d.capacity > 0 && more > 0 && d.used()+more > d.capacity {
		return 0, unix.ENOSPC
	}
	n.cached = resized(n.cached, max(end, len(n.cached)))
	d.written += copy(n.cached[offset:], p)
	for sector := int(offset) / sectorSize; sector*sectorSize < end; sector++ {
		n.dirty[sector] = true
	}
	return d.Linux.Pwrite(fd, p, offset)
}

func (d *disk) Truncate(fd int, size int64) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	n, err := d.begin("truncate", fd)
	if err != nil {
		return err
	}
	n.cached = resized(n.cached, int(size))
	return d.Linux.Truncate(fd, size)
}

// Sync forgets what it fails to write, as Linux does.
func (d *disk) Sync(fd int, _ bool) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	n, err := d.begin("sync", fd)
	if err == nil && n.name == "." {
		d.durable = maps.Clone(d.names)
	} else if err == nil {
		n.durable = n.flushed(func() bool { return true })
	}
	if !errors.Is(err, errSkipped) {
		clear(n.dirty)
	}
	return err
}

// flushed is the content on the disk once the length and each dirty sector have reached it, or not.
func (n *inode) flushed(reaches func() bool) []byte {
	content := slices.Clone(n.durable)
	if reaches() {
		content = resized(content, len(n.cached))
	}
	for at := 0; at < min(len(content), len(n.cached)); at += sectorSize {
		if n.dirty[at/sectorSize] && reaches() {
			copy(content[at:], n.cached[at:min(at+sectorSize, len(n.cached))])
		}
	}
	return content
}

func (d *disk) Unlink(dir int, name string, flags int) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.ask("unlink", name); err != nil {
		return err
	}
	delete(d.names, name)
	return d.Linux.Unlink(dir, name, flags)
}

func (d *disk) Rename(fromDir int, from string, toDir int, to string, flags uint) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.ask("rename", from); err != nil {
		return err
	}
	d.names[to], d.names[from].name = d.names[from], to
	delete(d.names, from)
	return d.Linux.Rename(fromDir, from, toDir, to, flags)
}

// image is the files of a directory.
type image map[string][]byte

func (d *disk) afterKill() image {
	files := image{}
	for name, n := range d.names {
		files[name] = slices.Clone(n.cached)
	}
	return files
}

// afterPowerCut keeps all that was synced, and of the rest what r chooses.
func (d *disk) afterPowerCut(r *rand.Rand) image {
	files, names := image{}, maps.Clone(d.durable)
	maps.Copy(names, d.names)
	for _, name := range slices.Sorted(maps.Keys(names)) {
		n, odds := d.durable[name], []int{0, 0, 50, 97, 100}[r.IntN(5)]
		if r.IntN(2) == 0 {
			n = d.names[name]
		}
		if n != nil {
			files[name] = n.flushed(func() bool { return r.IntN(100) < odds })
		}
	}
	return files
}

// install replaces the fixture's files, and makes them durable.
func (f *fixture) install(files image) {
	f.Helper()
	f.disk.bend(nil)
	f.disk.capacity = 0
	entries, err := os.ReadDir(f.path)
	must(f, err)
	for _, entry := range entries {
		must(f, f.dir.Unlink(entry.Name()))
	}
	for name, content := range files {
		file, err := createFile(f.dir, name)
		must(f, err)
		must(f, writeDurably(file, content, 0))
		file.Close()
	}
	must(f, f.dir.SyncDir())
}

func (f *fixture) file(name string) string { return filepath.Join(f.path, name) }
