package catalogue

import (
	"slices"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// garbageLimit is the percentage of a file that may be garbage after a fold.
type garbageLimit int64

const (
	routine  garbageLimit = 50
	thorough garbageLimit = 20
	// everything rewrites the whole tree.
	everything garbageLimit = -1
)

// smallFile is the plain size up to which a file is not worth its own blocks and round trips.
const smallFile = 64 << 10

// Fold turns the edits into pages, and gives back the space of files that are more than a fifth garbage.
func (c *Catalogue) Fold() error {
	return c.write(func() error {
		wasteful := slices.ContainsFunc(c.log.header.files, func(f fileInfo) bool { return thorough.isPassed(f.live, f.plain) })
		if c.log.end == headerSize && !c.log.isBroken() && !wasteful {
			return nil
		}
		return c.fold(thorough)
	})
}

func (limit garbageLimit) isPassed(live, plain int64) bool {
	return limit == everything || (plain-live)*100 > plain*int64(limit)
}

func (c *Catalogue) fold(limit garbageLimit) error {
	next, err := c.writePages(limit, sideA, sideB)
	if backing.IsFull(err) {
		return c.foldOnFullDisk(err)
	} else if err != nil {
		return err
	}
	return c.switchTo(next)
}

// switchTo takes the new tree even if the log fails to. Both versions then stay on the disk, and the next fold tries again.
func (c *Catalogue) switchTo(next header) error {
	err := c.log.switchTo(next)
	c.publish(c.newTree(&next, c.tree), new(overlay), next.sequence)
	if err != nil {
		return err
	}
	c.log.cutBack()
	c.tidy()
	_ = c.log.mend() // one copy is enough to go on
	c.log.setAside()
	return nil
}

// foldOnFullDisk finds its room in the second copies: those of the pages, and if need be that of the log.
func (c *Catalogue) foldOnFullDisk(full error) error {
	defer c.excludeChecks(backing.Exclusive)()
	for _, info := range c.log.header.files {
		if sound, err := c.mendCopies(info, sideA); err != nil || !sound {
			return full
		}
	}
	for _, f := range c.tree.files {
		f.remove(sideB)
	}
	_ = c.dir.SyncDir() // some filesystems free space only then
	next, err := c.writePages(everything, sideA)
	if backing.IsFull(err) && c.log.sync() == nil && c.logFault(sideA) == nil {
		c.log.discard(sideB)
		next, err = c.writePages(everything, sideA)
	}
	if err != nil {
		c.tidy()
		if !c.log.unsynced {
			_ = c.log.mend() // one copy is enough to go on
		}
		return err
	}
	return c.switchTo(next)
}

// excludeChecks keeps another process's Check from taking the copies that a fold has given up for lost ones.
// Both go on without the lock if they must.
func (c *Catalogue) excludeChecks(kind backing.LockKind) (release func()) {
	flags, wait := unix.O_RDWR, checkWait
	if kind == backing.Shared {
		flags, wait = unix.O_RDONLY, foldWait
	}
	f, _, err := openFile(c.dir, logName(sideA), flags)
	if err == nil {
		_ = f.LockBlob(kind, wait)
	}
	return f.Close
}

// writePages makes the next generation's file durable on the given sides, and returns the header that would name it.
func (c *Catalogue) writePages(limit garbageLimit, on ...side) (next header, err error) {
	now, edits := &c.log.header, slices.Concat(c.overlay.blocks...)
	next = header{id: now.id, generation: now.generation + 1, sequence: c.Sequence(), durable: headerSize}
	if next.generation > maxGeneration {
		return next, damaged("its generations are used up")
	}
	touched, err := c.tree.touched(edits)
	if err != nil {
		return next, err
	}
	out := &newFile{dir: c.dir, store: c.store, number: next.generation}
	r := rewrite{
		tree: c.tree, victims: chooseVictims(now.files, touched, edits, limit), dropped: map[uint64]int64{},
		builder: builder{out: out, file: out.number},
	}
	next.root, err = r.run(edits)
	for _, f := range now.files {
		if f.live -= r.dropped[f.number]; f.live > 0 && !r.victims[f.number] && next.root != (pageRef{}) {
			next.files = append(next.files, f)
		}
	}
	if err == nil && r.builder.written > 0 {
		var info fileInfo
		if info, err = out.finish(); err == nil && slices.Contains(on, sideB) {
			err = makeCopy(c.dir, info, sideB)
		}
		if err == nil {
			err = c.dir.SyncDir()
		}
		next.files = append(next.files, info)
	}
	if err == nil && next.root != (pageRef{}) && !next.names(next.root.file) {
		err = damaged("its header miscounts the live pages")
	}
	if out.close(); err != nil {
		for _, s := range sides {
			_ = c.dir.Unlink(pageFileName(out.number, s)) // or the next sweep does
		}
	}
	return next, err
}

// chooseVictims picks the files with too much garbage, and the latest ones that are not much larger than
// the new one will be. So sizes grow geometrically with age, and a page moves only a few times.
func chooseVictims(files []fileInfo, touched map[uint64]int64, edits []Record, limit garbageLimit) map[uint64]bool {
	var size int64
	for _, edit := range edits {
		size += int64(len(edit.Value))
	}
	victims := map[uint64]bool{}
	for _, f := range files {
		if size += touched[f.number]; limit.isPassed(f.live-touched[f.number], f.plain) {
			victims[f.number] = true
			size += f.live - touched[f.number]
		}
	}
	for _, f := range slices.Backward(files) {
		if victims[f.number] {
			continue
		}
		live := f.live - touched[f.number]
		if live > max(size*3/2, smallFile) && len(files)-len(victims) < maxFiles {
			break
		}
		victims[f.number] = true
		size += live
	}
	return victims
}
