package integration

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"
)

// step is one thing that a program does. To add one, write its function and list it in modelSteps:
// it makes its calls through call, apply or set, and holds what it sees against the model with check.
type step struct {
	name   string
	weight int
	// onlyLooks lets the actors of low priority take it.
	onlyLooks bool
	run       func(*actor)
}

var modelSteps = []step{
	{"append", 8, false, func(a *actor) { appendLines(a, 0) }},
	{"append direct", 1, false, func(a *actor) { appendLines(a, unix.O_DIRECT) }},
	{"edit", 6, false, editInPlace},
	{"edit mapped", 1, false, editMapped},
	{"truncate", 2, false, truncateOrPunch},
	{"tail", 8, true, readTail},
	{"read", 4, true, func(a *actor) { readAnywhere(a, 0) }},
	{"read direct", 2, true, func(a *actor) { readAnywhere(a, unix.O_DIRECT) }},
	{"read mapped", 2, true, readMapped},
	{"open", 3, true, func(a *actor) { a.withOpen(unix.O_RDONLY, func(*modelHandle) {}) }},
	{"stat", 3, true, func(a *actor) { a.withOpen(unix.O_RDONLY, (*modelHandle).checkAttributes) }},
	{"chmod", 4, false, changeMode},
	{"touch", 2, false, changeTime},
	{"setxattr", 1, false, changeNote},
	{"link", 1, false, addLink},
	{"unlink", 1, false, removeName},
	{"rename", 1, false, renameFile},
	{"rename directory", 1, false, renameDir},
	{"rename over", 1, false, renameOver},
	{"save", 1, false, saveAnew},
	{"create", 1, false, addFile},
	{"mkdir", 1, false, makeSubdir},
	{"rmdir", 1, false, removeSubdir},
	{"list", 1, true, listDir},
	{archiveStep, 3, false, archiveSomething},
}

// logSteps are what happens to a log file. Together they keep the kernel's last page in play.
var logSteps = []string{"append", "tail", "open", "chmod"}

const (
	modelFileSize = 1 << 20
	largestCall   = 200_000
	noteName      = "user.note"
)

var errShort = fmt.Errorf("a short write: %w", unix.ENOSPC)

func wholly(n, want int, err error) error {
	if err == nil && n < want {
		return errShort
	}
	return err
}

func appendLines(a *actor, flags int) {
	a.withOpen(unix.O_WRONLY|unix.O_APPEND|flags, func(h *modelHandle) {
		longest := pick(a.random, 100, 100, 5000, largestCall)
		for range a.upTo(12) {
			if h.file.size.Load() > 2*modelFileSize {
				h.resize(modelFileSize / 2)
			}
			h.append(a.someBytes(a.upTo(longest)))
		}
		h.maybeSync()
	})
}

func (h *modelHandle) append(data []byte) {
	f, c := h.file, &change{kind: appended, data: data, unplaced: true}
	f.changing.Lock()
	defer f.changing.Unlock()
	if h.apply(c, fmt.Sprint("append ", len(data)), func() error {
		n, err := unix.Write(h.fd, data)
		return wholly(n, len(data), err)
	}) != nil {
		return
	}
	st, err := h.stat()
	if err != nil {
		return
	}
	f.size.Store(int64(st.Size))
	h.check(func() error {
		c.to = int64(st.Size)
		c.from, c.unplaced = c.to-int64(len(data)), false
		if err := f.content[:len(f.content)-1].checkSize(c.from, observation{h.opened, c.began, c.began, h.view}); err != nil {
			return fmt.Errorf("to the append begun at %d, %w", c.began, err)
		}
		return nil
	})
}

func (h *modelHandle) maybeSync() {
	if h.random.IntN(6) == 0 {
		_ = h.sync() // it has been judged
	}
}

// someOffset may lie a little past the end.
func (h *modelHandle) someOffset() int64 {
	offset := h.random.Int64N(min(h.file.size.Load(), 2*modelFileSize) + 5000)
	return offset &^ pick[int64](h.random, 0, 0, 4095, 16383)
}

func editInPlace(a *actor) {
	a.withOpen(unix.O_RDWR, func(h *modelHandle) {
		for range a.upTo(8) {
			offset := h.someOffset()
			h.write(a.someBytes(a.upTo(largestCall)), offset)
			if a.random.IntN(3) == 0 {
				h.read(offset, a.upTo(largestCall))
			}
		}
		h.maybeSync()
	})
}

func (h *modelHandle) write(data []byte, offset int64) {
	h.file.changing.Lock()
	defer h.file.changing.Unlock()
	c := &change{kind: written, from: offset, to: offset + int64(len(data)), data: data}
	if h.apply(c, fmt.Sprintf("write %d-%d", c.from, c.to), func() error {
		n, err := unix.Pwrite(h.fd, data, offset)
		return wholly(n, len(data), err)
	}) == nil {
		h.file.size.Store(max(h.file.size.Load(), c.to))
	}
}

func truncateOrPunch(a *actor) {
	a.withOpen(unix.O_WRONLY, func(h *modelHandle) {
		if a.random.IntN(3) > 0 || !a.setup.punches {
			h.resize(pick(a.random, 0, h.someOffset(), h.someOffset(), a.random.Int64N(modelFileSize)))
			return
		}
		h.file.changing.Lock()
		defer h.file.changing.Unlock()
		from, length := h.someOffset(), int64(a.upTo(largestCall))
		_ = h.apply(&change{kind: punched, from: from, to: from + length}, fmt.Sprintf("punch %d-%d", from, from+length), func() error {
			return unix.Fallocate(h.fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, from, length)
		})
		// Past the end, it changes nothing.
		h.file.edit(func() { h.file.modTime[len(h.file.modTime)-1].returned = never })
	})
}

func (h *modelHandle) resize(size int64) {
	h.file.changing.Lock()
	defer h.file.changing.Unlock()
	if h.apply(&change{kind: resized, from: size}, fmt.Sprint("truncate ", size), func() error { return unix.Ftruncate(h.fd, size) }) == nil {
		h.file.size.Store(size)
	}
}

// withMapping maps part of what the file holds now.
func (h *modelHandle) withMapping(protection int, use func(part []byte, offset int64, whole []byte)) {
	st, err := h.stat()
	if err != nil || st.Size == 0 {
		return
	}
	var whole []byte
	if h.call(h.file, reading, "mmap", func() (err error) {
		whole, err = unix.Mmap(h.fd, 0, int(st.Size), protection, unix.MAP_SHARED)
		return err
	}) != nil {
		return
	}
	from := h.random.IntN(len(whole))
	use(whole[from:min(from+h.upTo(largestCall), len(whole))], int64(from), whole)
	h.fail(h.file, unix.Munmap(whole))
}

// copyMapped has the kernel copy, so that a page that cannot be had gives EFAULT and not SIGBUS.
func copyMapped(dst, src []byte) (int, error) {
	fd, err := unix.MemfdCreate("copy", unix.MFD_CLOEXEC)
	if err != nil {
		return 0, err
	}
	n, err := unix.Write(fd, src)
	if err == nil {
		n, err = unix.Pread(fd, dst[:n], 0)
	}
	if err == nil && n < len(src) {
		err = unix.EFAULT
	}
	return max(n, 0), errors.Join(err, unix.Close(fd))
}

func editMapped(a *actor) {
	a.withOpen(unix.O_RDWR, func(h *modelHandle) {
		h.file.changing.Lock()
		defer h.file.changing.Unlock()
		h.withMapping(unix.PROT_READ|unix.PROT_WRITE, func(part []byte, offset int64, whole []byte) {
			c := &change{kind: written, from: offset, to: offset + int64(len(part)), data: a.someBytes(len(part)), mapped: true}
			_ = h.apply(c, fmt.Sprintf("write mapped %d-%d", c.from, c.to), func() error {
				_, err := copyMapped(part, c.data)
				if errors.Is(err, unix.EFAULT) {
					err = unix.EIO
				}
				return errors.Join(err, unix.Msync(whole, unix.MS_SYNC))
			})
		})
	})
}

func readMapped(a *actor) {
	a.withOpen(unix.O_RDONLY, func(h *modelHandle) {
		h.withMapping(unix.PROT_READ, func(part []byte, offset int64, _ []byte) {
			got, n := make([]byte, len(part)), 0
			var err error
			seen := h.observe(func() { n, err = copyMapped(got, part) })
			h.file.logStep(fmt.Sprintf("%d-%d actor %d in %s: read mapped %d+%d: %d, %v", seen.began, seen.ended, a.number, a.mount, offset, len(part), n, err))
			h.check(func() error {
				end := offset + int64(n)
				if err != nil && !h.file.content.at(offset+int64(len(part))-1, seen).absent && !h.mayFailToRead(end, len(part)-n, unix.EIO, seen) {
					return fmt.Errorf("the mapping fails at %d: %w", end, err)
				}
				return h.file.content.check(got[:n], offset, seen, true)
			})
		})
	})
}

func readTail(a *actor) {
	a.withOpen(unix.O_RDONLY, func(h *modelHandle) {
		for range a.upTo(8) {
			var st unix.Stat_t
			if h.call(h.file, reading, "fstat", func() error { return unix.Fstat(h.fd, &st) }) == nil {
				h.read(max(st.Size-6000, 0), 20000)
			}
		}
	})
}

func readAnywhere(a *actor, flags int) {
	a.withOpen(unix.O_RDONLY|flags, func(h *modelHandle) {
		for range a.upTo(8) {
			h.read(h.someOffset(), a.upTo(largestCall))
		}
	})
}

// read returns what it has checked, and whether the call worked.
func (h *modelHandle) read(offset int64, length int) (got []byte, ok bool) {
	got, n := make([]byte, length), 0
	var err error
	seen := h.observe(func() { n, err = unix.Pread(h.fd, got, offset) })
	h.file.logStep(fmt.Sprintf("%d-%d actor %d in %s: read %d+%d: %d, %v", seen.began, seen.ended, h.number, h.mount, offset, length, n, err))
	h.check(func() error {
		errno, failed := errors.AsType[unix.Errno](err)
		switch {
		case failed && !h.mayFailToRead(offset, length, errno, seen):
			return fmt.Errorf("reading %d bytes at %d: %w", length, offset, err)
		case n == 0 && !h.file.content.at(offset, seen).absent:
			return fmt.Errorf("the read at %d, begun at %d, met the end of the file", offset, seen.began)
		}
		return h.file.content.check(got[:max(n, 0)], offset, seen, false)
	})
	return got[:max(n, 0)], err == nil
}

// mayFailToRead allows EIO where there is damage, and in the chunks of a change that is being lost.
func (h *modelHandle) mayFailToRead(offset int64, length int, errno unix.Errno, seen observation) bool {
	overlaps := func(from, to int64) bool { return from < offset+int64(length) && offset < to }
	damaged := slices.ContainsFunc(h.file.unreadable, func(piece int64) bool { return overlaps(piece, piece+damagePiece) })
	lost := h.trouble.rollsBack && slices.ContainsFunc(h.file.content, func(c *change) bool {
		return c.acknowledged > seen.began && (c.unplaced || c.kind == resized || overlaps(c.from&^(modelChunkSize-1), c.to+modelChunkSize))
	})
	// The kernel hands a direct read, as all are under --shared, the failure of a mapping's write.
	handedOn := (h.setup.shared || h.flags&unix.O_DIRECT != 0) && h.trouble.permits(writing, errno) &&
		slices.ContainsFunc(h.file.content, func(c *change) bool { return c.mapped && c.acknowledged == never })
	return h.permits(reading, errno) || handedOn || errno == unix.EIO && (damaged || lost)
}

// attributes are what the model keeps of a file beside its content.
type attributes struct{ size, mode, modTime, note int64 }

func (h *modelHandle) attributes() (found attributes, err error) {
	var st unix.Stat_t
	if err := h.call(h.file, reading, "fstat", func() error { return unix.Fstat(h.fd, &st) }); err != nil {
		return found, err
	}
	found = attributes{size: st.Size, mode: int64(st.Mode &^ unix.S_IFMT), modTime: st.Mtim.Sec}
	if found.modTime > latestSetTime {
		found.modTime = recently
	}
	if !h.setup.xattrs {
		return found, nil
	}
	gone := false
	err = h.call(h.file, reading, "getxattr", func() error {
		text := make([]byte, 32)
		length, err := unix.Fgetxattr(h.fd, noteName, text)
		if errors.Is(err, unix.ENODATA) {
			return nil
		} else if errors.Is(err, unix.ESTALE) && h.setup.twins && h.file.lostName.Load() {
			gone = true // mergerfs itself answers so for an open file whose name is deleted
			return nil
		} else if err == nil {
			found.note, err = strconv.ParseInt(string(text[:length]), 10, 64)
		}
		return err
	})
	if gone {
		return found, unix.ESTALE
	}
	return found, err
}

func (h *modelHandle) checkAttributes() {
	var found attributes
	var err error
	if seen := h.observe(func() { found, err = h.attributes() }); err == nil {
		// Another process's write to a blob shows its own time for an instant.
		steadyTime := !h.trouble.movesTimes && !h.trouble.repairs && len(h.mounts) == 1
		h.check(func() error {
			if h.hasTwins(h.file) || h.setup.cachesByName && h.file.linkedAt.Load() != 0 {
				return h.file.content.checkSize(found.size, seen) // the backing filesystem caches the rest by name
			}
			return h.file.checkAttributes(found, seen, steadyTime)
		})
	}
}

func (f *modelFile) checkAttributes(found attributes, seen observation, timeToo bool) error {
	err := f.content.checkSize(found.size, seen)
	seen.began = seen.opened // the handle may be one of a dead mount
	if timeToo {
		err = errors.Join(err, f.modTime.check("modification time", found.modTime, seen))
	}
	return errors.Join(err, f.mode.check("mode", found.mode, seen), f.note.check("extended attribute", found.note, seen))
}

func changeMode(a *actor) {
	a.withName(func(f *modelFile, name string) {
		f.adjusting.Lock()
		defer f.adjusting.Unlock()
		mode := pick[uint32](a.random, 0o644, 0o600, 0o640, 0o700, 0o755, 0o664, 0o4755)
		_ = a.set(f, &f.mode, int64(mode), fmt.Sprintf("chmod %s %#o", name, mode), func() error { return unix.Chmod(a.path(name), mode) })
	})
}

func changeTime(a *actor) {
	touch := func(f *modelFile, path string) {
		f.changing.Lock()
		defer f.changing.Unlock()
		when := unix.Timespec{Sec: 1_000_000_000 + int64(a.now())%(latestSetTime-1_000_000_000)}
		times := []unix.Timespec{pick(a.random, when, unix.Timespec{Nsec: unix.UTIME_OMIT}), when}
		_ = a.set(f, &f.modTime, when.Sec, fmt.Sprint("touch ", when.Sec), func() error { return unix.UtimesNano(path, times) })
	}
	// As touch does, it opens the file first where another mount's writer could set the time later.
	if len(a.mounts) > 1 || a.random.IntN(2) == 0 {
		a.withOpen(unix.O_WRONLY, func(h *modelHandle) { touch(h.file, fmt.Sprint("/proc/self/fd/", h.fd)) })
	} else {
		a.withName(func(f *modelFile, name string) { touch(f, a.path(name)) })
	}
}

func changeNote(a *actor) {
	if !a.setup.xattrs {
		return
	}
	a.withName(func(f *modelFile, name string) {
		f.adjusting.Lock()
		defer f.adjusting.Unlock()
		note := int64(a.now())
		_ = a.set(f, &f.note, note, fmt.Sprint("setxattr ", note), func() error { return unix.Setxattr(a.path(name), noteName, fmt.Append(nil, note), 0) })
	})
}

// changingNames runs use on a file, while no other step uses the directory's names.
func (a *actor) changingNames(use func(f *modelFile, name string, known []string)) {
	a.dir.mu.Lock()
	defer a.dir.mu.Unlock()
	if names := a.dir.knownNames(); len(names) > 0 {
		name := pick(a.random, names...)
		a.noteIfArchived(name)
		use(a.dir.entries[name][0], name, names)
	}
}

func (a *actor) newName() string { return fmt.Sprint("n", a.now()) }

const namesInDir = 3

func addLink(a *actor) {
	a.changingNames(func(f *modelFile, name string, known []string) {
		if len(known) < namesInDir && (!a.archives || !a.setup.hidesLinks) {
			other := a.newPlace()
			f.linkedAt.CompareAndSwap(0, int64(a.now()))
			a.dir.point(other, f, a.call(f, writing, "link "+name+" "+other, func() error { return unix.Link(a.path(name), a.path(other)) }))
		}
	})
}

func removeName(a *actor) {
	a.changingNames(func(f *modelFile, name string, known []string) {
		if len(known) > 1 {
			f.lostName.Store(true)
			a.dir.point(name, nil, a.call(f, deleting, "unlink "+name, func() error { return unix.Unlink(a.path(name)) }))
		}
	})
}

func renameFile(a *actor) {
	a.changingNames(func(f *modelFile, name string, _ []string) { a.rename(f, name, a.newPlace()) })
}

func renameOver(a *actor) {
	a.changingNames(func(f *modelFile, name string, known []string) {
		other := pick(a.random, known...)
		if replaced := a.dir.entries[other][0]; replaced != f {
			replaced.lostName.Store(true)
			a.rename(f, name, other)
		}
	})
}

func addFile(a *actor) {
	a.changingNames(func(_ *modelFile, _ string, known []string) {
		if len(known) < namesInDir {
			a.create(a.upTo(modelFileSize))
		}
	})
}

func (a *actor) rename(f *modelFile, from, to string) {
	err := a.call(f, writing, "rename "+from+" "+to, func() error { return unix.Rename(a.path(from), a.path(to)) })
	a.dir.point(from, nil, err)
	a.dir.point(to, f, err)
	if err != nil {
		a.noteFailedRename(failedRename{a.dir, f, from, to})
	}
}

// saveAnew does as an editor does: it writes a new file, and renames it over the old one.
func saveAnew(a *actor) {
	a.changingNames(func(old *modelFile, name string, _ []string) {
		old.lostName.Store(true)
		if f, draft := a.create(a.upTo(modelFileSize)); f != nil {
			a.rename(f, draft, name)
		}
	})
}

// create returns nil unless the file is whole. The caller holds the directory's lock.
func (a *actor) create(size int) (*modelFile, string) {
	f, name := &modelFile{number: int(a.now()), mode: attribute{{value: 0o644}}, modTime: attribute{{value: recently}}, note: attribute{{}}}, a.newPlace()
	h := a.open(f, name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL)
	if h == nil {
		a.dir.point(name, f, errShort)
		return nil, name
	}
	a.dir.point(name, f, nil)
	h.write(a.someBytes(size), 0)
	if whole := len(h.unacknowledged) == 1; h.close() != nil || !whole {
		return nil, name
	}
	return f, name
}
