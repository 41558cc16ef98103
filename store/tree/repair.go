package tree

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// Repair is Check, except that it first repairs what it can of each damaged file, in place. If
// from is not empty, it names another copy of what backing names. It may run beside a mount.
func Repair(ctx context.Context, backing, from string, observer Observer) (CheckReport, error) {
	j, err := newJob(ctx, backing, observer)
	if err != nil {
		return CheckReport{}, err
	}
	defer j.close()
	c := newChecker(j)
	if c.report.States = []FileState{}; from != "" {
		if c.spares, err = openTop(from); err != nil {
			return CheckReport{}, err
		}
		defer c.spares.close()
	}
	j.eachReadable(everyByte, func(file inode, blob store.Descriptor) error {
		found, err := c.check(file, blob)
		if err == nil && len(found.Ranges) > 0 {
			found, err = c.repair(file, blob, found)
		}
		c.record(found, err)
		return err
	})
	return c.finish(), ctx.Err()
}

// repair goes by a second check, from the disk.
func (c *checker) repair(file inode, blob store.Descriptor, before DamagedFile) (DamagedFile, error) {
	var spare store.Backing
	asRecent := false
	if f, st := c.openSpare(file); f != nil {
		defer release(f)
		spare, asRecent = descriptor(f), st.Mtim.Nano() >= file.stat.Mtim.Nano()
	}
	dir, err := c.source.open(backing.Parent(file.path), unix.O_PATH|unix.O_DIRECTORY)
	if err != nil {
		return before, err
	}
	defer release(dir)
	p := newPatient(blob, dir, c.source.traits)
	err = errors.Join(store.Repair(c.ctx, p, spare, asRecent), p.close())
	if c.ctx.Err() != nil {
		return before, c.ctx.Err()
	} else if err != nil {
		c.observer.Noted(c.source.show(file.path), "not repaired: "+err.Error())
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

func (c *checker) openSpare(file inode) (*os.File, unix.Stat_t) {
	if c.spares == nil {
		return nil, unix.Stat_t{}
	}
	names := file.paths
	if c.spares.start != "." {
		names = []string{c.spares.start}
	}
	for _, name := range names {
		if f, err := c.spares.open(name, unix.O_RDONLY); err == nil {
			if st, err := current(f); err == nil && st.Mode&unix.S_IFMT == unix.S_IFREG {
				return f, st
			}
			release(f)
		}
	}
	c.observer.Noted(c.source.show(file.path), "the copy has no readable file "+c.spares.show(names[0]))
	return nil, unix.Stat_t{}
}

// writerWait covers a writer that has just closed the file.
const writerWait = 2 * time.Second

var errWriter = errors.New("it is open for writing, or has just been changed")

// patient is a blob under repair. It takes a writer's lock for one write at a time, so
// that a mount's writer hardly waits, and refuses once anyone else has changed the header.
type patient struct {
	store.Descriptor
	dir     *os.File
	traits  backing.Traits
	head    []byte
	writer  store.Descriptor // opened for the first write
	refused bool
	held    time.Duration // how long it has had the lock since it last paused
}

func newPatient(blob store.Descriptor, dir *os.File, traits backing.Traits) *patient {
	return &patient{Descriptor: blob, dir: dir, traits: traits, head: headOf(blob), writer: -1}
}

func headOf(blob store.Descriptor) []byte {
	head := make([]byte, 128)
	n, _ := blob.ReadAt(head, 0) // an unreadable header stays so until it is written
	return head[:n]
}

func (p *patient) WriteAt(data []byte, offset int64) (n int, err error) {
	err = p.change(func() (err error) {
		n, err = p.writer.WriteAt(data, offset)
		return err
	})
	return n, err
}

func (p *patient) Truncate(size int64) error {
	return p.change(func() error { return p.writer.Truncate(size) })
}

func (p *patient) change(apply func() error) (err error) {
	defer func() { p.refused = err != nil }()
	if p.writer < 0 {
		fd, err := p.traits.OpenToWrite(int(p.Descriptor), writerWait)
		if err != nil {
			return fmt.Errorf("opening it for writing: %w", err)
		}
		p.writer = store.Descriptor(fd)
	}
	if p.held > writerWait/8 {
		p.held = 0
		time.Sleep(2 * backing.LongestLockPause) // so that whoever waits for the lock gets it
	}
	if err := backing.UnlessUnable(p.traits.LockBlob(int(p.writer), false, writerWait)); errors.Is(err, store.ErrLocked) {
		return errWriter
	} else if err != nil {
		return err
	}
	defer p.traits.LockBlob(int(p.writer), true, 0) //nolint:errcheck // it also goes with the descriptor
	unlockTwins, err := p.traits.LockTwins(int(p.dir.Fd()), p.head, writerWait)
	defer unlockTwins()
	if err != nil {
		return errWriter
	}
	defer func(locked time.Time) { p.held += time.Since(locked) }(time.Now())
	if p.traits.FUSE {
		p.traits.DropCache(int(p.writer)) // elsewhere, taking the lock has done that
	}
	if !bytes.Equal(headOf(p.writer), p.head) {
		return errWriter
	}
	keeper, err := backing.Keep(int(p.writer))
	if err != nil {
		return err
	}
	err = apply()
	p.head = headOf(p.writer)
	return errors.Join(err, keeper.Restore())
}

func (p *patient) close() error {
	if p.writer < 0 {
		return nil
	}
	return errors.Join(p.writer.Sync(true), unix.Close(int(p.writer)))
}
