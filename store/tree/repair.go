package tree

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// Repair is Check, except that it first repairs what it can of each damaged file, in place. If
// from is not empty, it names another copy of what dir names. It may run beside a mount.
func Repair(ctx context.Context, dir, from string, observer Observer) (CheckReport, error) {
	j, err := newBackingJob(ctx, dir, observer, allFiles, store.Config{})
	if err != nil {
		return CheckReport{}, err
	}
	defer j.close()
	c := newChecker(j)
	if c.repairs, c.report.States = true, []FileState{}; from != "" {
		if c.spares, err = openSpares(j.store, from, backing.RoutesOf(ctx).Copy); err != nil {
			return CheckReport{}, err
		}
		defer c.spares.close()
	}
	c.checkAll()
	return c.finish(), ctx.Err()
}

func (c *checker) checkAndRepair(file inode, blob *handle) (DamagedFile, error) {
	found, err := c.check(file, blob)
	if err == nil && len(found.Ranges) > 0 && c.repairs {
		return c.repair(file, blob, found)
	}
	return found, err
}

// repair judges its result by checking the file again, from the disk.
func (c *checker) repair(file inode, blob *handle, before DamagedFile) (DamagedFile, error) {
	var spare store.Backing
	asRecent := false
	if f, st := c.openSpare(file); f != nil {
		defer f.Close()
		spare, asRecent = f, st.Mtim.Nano() >= file.stat.Mtim.Nano()
	}
	p := newRepairTarget(blob.File)
	err := errors.Join(store.Repair(c.ctx, p, spare, asRecent), p.close())
	if c.ctx.Err() != nil {
		return before, c.ctx.Err()
	} else if err != nil {
		c.observer.Noted(c.source.Show(file.path), "not repaired: "+err.Error())
	}
	blob.DropCache()
	after, err := c.check(file, blob)
	switch {
	case err == nil && len(after.Ranges) == 0:
		before.State = Repaired
		return before, nil
	case p.refused:
		after.State = Repairable
	}
	return after, err
}

func (c *checker) openSpare(file inode) (*handle, unix.Stat_t) {
	if c.spares == nil {
		return nil, unix.Stat_t{}
	}
	root, names := c.spares.loose, file.paths
	if file.stored != "" {
		names = []string{""}
		root, names[0] = c.spares.own(file.domain, file.stored)
	} else if root != nil && root.start != "." {
		names = []string{root.start}
	}
	if root == nil {
		c.observer.Noted(c.source.Show(file.path), "the copy has no such blob")
		return nil, unix.Stat_t{}
	}
	for _, name := range names {
		if f, err := root.open(name, unix.O_RDONLY); err == nil {
			var st unix.Stat_t
			if f.StatCurrent(&st) == nil && st.Mode&unix.S_IFMT == unix.S_IFREG {
				return f, st
			}
			f.Close()
		}
	}
	c.observer.Noted(c.source.Show(file.path), "the copy has no readable file "+root.Show(names[0]))
	return nil, unix.Stat_t{}
}

var errWriter = errors.New("it is open for writing, or has just been changed")

// repairTarget is a blob under repair. It takes a writer's lock for one write at a time, so
// that a mount's writer hardly waits, and refuses once anyone else has changed the header.
type repairTarget struct {
	backing.File
	head    []byte
	writer  backing.File // opened for the first write
	refused bool
	held    time.Duration // how long it has had the lock since it last paused
}

func newRepairTarget(blob backing.File) *repairTarget {
	return &repairTarget{File: blob, head: headOf(blob)}
}

func headOf(blob backing.File) []byte {
	head := make([]byte, 128)
	n, _ := blob.ReadAt(head, 0) // an unreadable header stays so until it is written
	return head[:n]
}

func (p *repairTarget) WriteAt(data []byte, offset int64) (n int, err error) {
	err = p.change(func(k *backing.Keeper) (err error) {
		n, err = k.WriteAt(data, offset)
		return err
	})
	return n, err
}

func (p *repairTarget) Truncate(size int64) error {
	return p.change(func(k *backing.Keeper) error { return k.Truncate(size) })
}

func (p *repairTarget) change(apply func(*backing.Keeper) error) (err error) {
	defer func() { p.refused = err != nil }()
	if !p.writer.IsOpen() {
		if p.writer, err = p.OpenToWrite(); err != nil {
			return fmt.Errorf("opening it for writing: %w", err)
		}
	}
	if p.held > backing.WriterWait/8 {
		p.held = 0
		time.Sleep(2 * backing.LongestPause) // so that whoever waits for the lock gets it
	}
	lock, err := p.writer.Claim(backing.Claim{Holder: backing.ByJob, Kind: backing.Exclusive, Wait: backing.WriterWait})
	if errors.Is(err, store.ErrLocked) {
		return errWriter
	} else if err != nil {
		return err
	}
	defer lock.Release()
	defer func(locked time.Time) { p.held += time.Since(locked) }(time.Now())
	if !bytes.Equal(headOf(p.writer), p.head) {
		return errWriter
	}
	keeper, err := lock.Keep(time.Time{}, false)
	if err != nil {
		return err
	}
	err = apply(keeper)
	p.head = headOf(p.writer)
	return err
}

func (p *repairTarget) close() error {
	if !p.writer.IsOpen() {
		return nil
	}
	defer p.writer.Close()
	return p.writer.Sync(true)
}
