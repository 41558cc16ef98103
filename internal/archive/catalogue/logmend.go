package catalogue

import (
	"bytes"
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// resumeLog takes over the files of logs, and makes both copies equal and durable.
func resumeLog(dir backing.File, logs *logImages, r *replayed) (*editLog, error) {
	l := &editLog{dir: dir, header: *r.header, batches: r.batches, end: r.end(), chain: r.chain}
	for _, s := range sides {
		if image := &logs[s]; image.header != nil {
			l.copies[s] = logCopy{file: image.file, room: image.size, live: true}
		} else {
			image.file.Close()
		}
	}
	// What was read may only be in the kernel's cache. It must be durable before it replaces anything.
	err := l.syncCopies()
	for _, s := range sides {
		if l.copies[s].live && l.copies[s.other()].err != nil && logs[s].header.generation < l.header.generation {
			err = l.copies[s.other()].err
		}
	}
	if err == nil {
		err = l.equalize(logs)
	}
	if err != nil {
		l.close()
		return nil, err
	}
	if err := l.mend(); err != nil && l.hasLostFile() {
		// It could not be read, and may come back with later batches or the next generation.
		l.header.generation++
		_ = l.each(func(*logCopy) error { return err })
	}
	return l, nil
}

// equalize writes what each live copy lacks, and wipes the frame after the last batch, which may be a torn one's.
func (l *editLog) equalize(logs *logImages) error {
	l.header.durable = l.end
	sector := l.header.encode()
	for _, s := range sides {
		c, image := &l.copies[s], &logs[s]
		if !c.live {
			continue
		}
		body := slices.Concat(l.batches, make([]byte, min(frameSize, max(0, c.room-l.end))))
		if !bytes.Equal(image.bytes(headerSize, headerSize+int64(len(body))), body) {
			l.settle(s, writeDurably(c.file, body, headerSize))
			c.room = max(c.room, l.end)
		}
	}
	for _, s := range sides {
		if c := &l.copies[s]; c.live && !bytes.Equal(logs[s].bytes(0, headerSize), sector) {
			l.settle(s, writeDurably(c.file, sector, 0))
		}
	}
	return l.failure()
}

func writeDurably(f backing.File, p []byte, offset int64) error {
	if err := writeAll(f, p, offset); err != nil {
		return err
	}
	return f.Sync(false)
}

func (l *editLog) hasLostFile() bool {
	return slices.ContainsFunc(sides[:], func(s side) bool {
		return !l.copies[s].live && !errors.Is(l.dir.StatAt(logName(s), new(unix.Stat_t)), unix.ENOENT)
	})
}

// mend makes a lost copy again. The other must be durable.
func (l *editLog) mend() (err error) {
	for _, s := range sides {
		if !l.copies[s].live && l.copies[s.other()].live {
			err = l.recreate(s)
		}
	}
	l.mendDue = false
	return err
}

// unshare replaces a copy that has another name, as after cp -al or rsync --link-dest. The tree that has
// that name would otherwise get these edits too, and after a fold a header for files that it lacks.
func (l *editLog) unshare() {
	for _, s := range sides {
		if l.miscountsLinks || !l.copies[s].isShared() || l.sync() != nil || !l.copies[s.other()].live {
			continue
		}
		l.settle(s, l.recreate(s))
		l.miscountsLinks = l.copies[s].isShared()
	}
}

func (c *logCopy) isShared() bool {
	var st unix.Stat_t
	return c.live && c.file.Stat(&st) == nil && st.Nlink > 1
}

// recreate writes the header last, so that half a copy never passes for a whole one.
func (l *editLog) recreate(s side) (err error) {
	l.discard(s)
	c := &l.copies[s]
	if c.file, err = createFile(l.dir, logName(s)); err == nil {
		c.room = backing.RoundUp(l.end, minRoom)
		content := make([]byte, c.room)
		copy(content[headerSize:], l.batches)
		err = writeDurably(c.file, content, 0)
	}
	if err == nil {
		err = writeDurably(c.file, l.header.encode(), 0)
	}
	if err == nil {
		err = l.dir.SyncDir()
	}
	if err != nil {
		l.discard(s)
		return named(logName(s), err)
	}
	c.live = true
	return nil
}

// discard deletes a copy. One that has fallen behind must not stand in for the other one day.
func (l *editLog) discard(s side) {
	l.copies[s].file.Close()
	l.copies[s] = logCopy{}
	if l.dir.Unlink(logName(s)) == nil {
		_ = l.dir.SyncDir()
	}
}

// reserve is the length that a log file should have. A fold on a full disk rewrites
// the whole tree, so the edits between two such folds must grow with it.
func (l *editLog) reserve() int64 {
	var stored int64
	for _, f := range l.header.files {
		stored += f.stored
	}
	return backing.RoundUp(max(l.end, min(stored/4, foldAt)), minRoom)
}

// cutBack frees the room beyond the reserve.
func (l *editLog) cutBack() {
	room := l.reserve()
	for _, s := range sides {
		if c := &l.copies[s]; c.live && c.room > room && c.file.Truncate(room) == nil {
			c.room = room
		}
	}
}

// setAside takes the reserve, if the disk has it.
func (l *editLog) setAside() { _ = l.makeRoom(l.reserve()) }
