package catalogue

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// foldWait bounds a check's wait for a fold on a full disk, and checkWait that fold's wait for a check.
const foldWait, checkWait = time.Minute, 10 * time.Second

var (
	errBehind    = errors.New("it is older than the other copy")
	errLostEdits = errors.New("some of its edits are damaged")
)

// Fault is something wrong with one file.
type Fault struct {
	File string
	Err  error
	// Repairable says that no record is lost, and that Heal can put it right.
	Repairable bool
}

// Check reads both copies of the latest version from the disk. It may run beside a writer.
func (c *Catalogue) Check() []Fault {
	c.writeMu.Lock()
	defer c.writeMu.Unlock()
	if c.tree == nil {
		return []Fault{{File: logName(sideA), Err: errClosed}}
	}
	faults := c.findFaults()
	if len(faults) == 0 || c.log != nil {
		return faults
	}
	// The writer may be about to make a missing copy. Only damage is still there when it has finished.
	defer c.excludeChecks(backing.Shared)()
	return slices.DeleteFunc(c.findFaults(), func(again Fault) bool {
		return !slices.ContainsFunc(faults, func(f Fault) bool { return f.File == again.File })
	})
}

func (c *Catalogue) findFaults() (faults []Fault) {
	v := c.readVersion(nil)
	if errors.Is(v.err, ErrStale) {
		return []Fault{{File: logName(sideA), Err: v.err}}
	} else if v.err != nil {
		// A writer still has every edit in memory.
		return []Fault{{logName(sideA), v.err, c.log != nil}, {logName(sideB), v.err, c.log != nil}}
	}
	defer v.tree.closeExcept(nil)
	for _, s := range sides {
		if err := c.judgeLog(v, s); err != nil {
			faults = append(faults, Fault{logName(s), err, true})
		}
	}
	v.tree.cache = new(pageCache)
	treeErr := v.tree.verify(v.tree.top())
	explained := false
	for _, info := range v.header.files {
		errs := [2]error{verifyCopy(c.dir, info, sideA), verifyCopy(c.dir, info, sideB)}
		if errors.Join(errs[:]...) != nil && v.tree.file(info.number).wasReplaced() {
			continue
		}
		for _, s := range sides {
			if errs[s] != nil {
				repairable := treeErr == nil || errs[s.other()] == nil
				faults, explained = append(faults, Fault{pageFileName(info.number, s), errs[s], repairable}), explained || !repairable
			}
		}
	}
	if treeErr != nil && !explained && !errors.Is(treeErr, ErrStale) {
		faults = append(faults, Fault{File: pageFileName(v.header.root.file, sideA), Err: treeErr})
	}
	return faults
}

// judgeLog holds a copy to the edits that are known to be durable. Beyond them, a crash or a writer leaves the copies unequal.
func (c *Catalogue) judgeLog(v version, s side) error {
	image := &v.logs[s]
	if image.header == nil {
		return image.err
	}
	if image.header.generation == v.header.generation {
		if !bytes.HasPrefix(image.data[headerSize:], v.batches[:v.header.durable-headerSize]) {
			return errLostEdits
		}
		return nil
	}
	// Halfway through a switch, the former generation is still whole and says the same.
	isGone := func(f fileInfo) bool { return c.dir.StatAt(pageFileName(f.number, sideA), new(unix.Stat_t)) != nil }
	if len(v.batches) == 0 && image.header.generation+1 == v.header.generation && !slices.ContainsFunc(image.header.files, isGone) {
		return nil
	}
	if now, err := identify(c.dir, logName(s)); err == nil && now.generation > image.header.generation {
		return nil // the switch has ended meanwhile
	}
	return errBehind
}

// logFault compares a copy on the disk with what the writer has put there.
func (c *Catalogue) logFault(s side) error {
	if !c.log.copies[s].live {
		return errBehind
	}
	f, _, err := openFile(c.dir, logName(s), unix.O_RDONLY)
	if err != nil {
		return err
	}
	defer f.Close()
	f.DropCache()
	content := make([]byte, c.log.end)
	if _, err := f.ReadAt(content, 0); err != nil {
		return err
	} else if !bytes.Equal(content, append(c.log.header.encode(), c.log.batches...)) {
		return errLostEdits
	}
	return nil
}

// Heal rewrites what Check calls repairable. It fails with ErrDamaged if other damage remains.
func (c *Catalogue) Heal() error {
	return c.write(func() error {
		var errs []error
		whole := true
		for _, info := range c.log.header.files {
			sound, err := c.mendCopies(info, sideA, sideB)
			whole, errs = whole && sound, append(errs, err)
		}
		errs = append(errs, c.healLog())
		if !whole {
			// Each chunk may still be intact in one copy or the other.
			errs = append(errs, c.fold(everything))
		}
		return errors.Join(errs...)
	})
}

func (c *Catalogue) healLog() error {
	if err := c.sync(); err != nil {
		return err
	}
	if c.log.isBroken() {
		if err := c.fold(routine); err != nil {
			return err
		}
	}
	faults := [2]error{c.logFault(sideA), c.logFault(sideB)}
	if faults[sideA] != nil && faults[sideB] != nil {
		// Each may have batches that the other lacks, so neither can go until they are in pages.
		if err := c.fold(routine); err != nil {
			return err
		}
		faults = [2]error{c.logFault(sideA), c.logFault(sideB)}
	}
	for _, s := range sides {
		if faults[s] != nil {
			if err := c.log.recreate(s); err != nil {
				return err
			}
		}
	}
	c.log.setAside()
	return nil
}
