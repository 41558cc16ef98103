package catalogue

import (
	"errors"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// readerPatience is how long a reader tries to find a moment between two folds.
const readerPatience = 10 * time.Second

// Create makes an empty catalogue in an empty directory. It is durable on return, and nothing stays open.
func Create(dir backing.File, id uint64) error {
	h := header{id: id, durable: headerSize}
	content := make([]byte, minRoom)
	copy(content, h.encode())
	var errs [2]error
	onBothSides(func(s side) {
		f, err := createFile(dir, logName(s))
		if err == nil {
			defer f.Close()
			if err = writeAll(f, content, 0); err == nil {
				err = f.Sync(true)
			}
		}
		errs[s] = named(logName(s), err)
	})
	if err := errors.Join(errs[:]...); err != nil {
		return err
	}
	return dir.SyncDir()
}

// Identify finds a catalogue only if a copy of its log has an intact header. Other files of those names are no error.
func Identify(dir backing.File) (id uint64, found bool, err error) {
	for _, s := range sides {
		h, sideErr := identify(dir, logName(s))
		if sideErr == nil {
			return h.id, true, nil
		}
		if !backing.IsOneOf(sideErr, unix.ENOENT, errNotRegular, errBadHeader) {
			err = named(logName(s), sideErr)
		}
	}
	return 0, false, err
}

func identify(dir backing.File, name string) (*header, error) {
	// Merely opening a user's FIFO or device would have effects.
	var st unix.Stat_t
	if err := dir.StatAt(name, &st); err != nil {
		return nil, err
	} else if st.Mode&unix.S_IFMT != unix.S_IFREG {
		return nil, errNotRegular
	}
	f, _, err := openFile(dir, name, unix.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return readHeader(f)
}

// isRefusal reports the errors of an open that say nothing against the file.
func isRefusal(err error) bool {
	return backing.IsOneOf(err, unix.EACCES, unix.EPERM, unix.EROFS, unix.EMFILE, unix.ENFILE, unix.ENOMEM)
}

// Open leaves dir to its caller, who may close it. A read-only Catalogue stays at the version that it found,
// and may run beside a writer in another process. A writable one first puts right what a crash has left.
func Open(dir backing.File, s *store.Store, writable bool) (*Catalogue, error) {
	own, err := dir.Duplicate()
	if err != nil {
		return nil, err
	}
	c := &Catalogue{dir: own, store: s}
	if writable {
		err = c.resume()
	} else {
		err = c.follow()
	}
	if err != nil {
		own.Close()
		return nil, err
	}
	return c, nil
}

func (c *Catalogue) resume() error {
	logs := openLogs(c.dir, unix.O_RDWR)
	r, err := logs.replay()
	if err != nil {
		logs.close()
		return err
	}
	if c.log, err = resumeLog(c.dir, logs, r); err != nil {
		return err
	}
	c.publish(c.newTree(r.header, nil), r.overlay, r.sequence)
	c.tidy()
	c.log.setAside()
	return nil
}

// Reload takes the writer's latest version. The writer itself always has that.
func (c *Catalogue) Reload() error {
	c.writeMu.Lock()
	defer c.writeMu.Unlock()
	switch {
	case c.tree == nil:
		return errClosed
	case c.log != nil:
		return nil
	}
	return c.follow()
}

func (c *Catalogue) follow() error {
	v := c.readVersion(c.tree)
	if v.err == nil {
		c.publish(v.tree, v.overlay, v.sequence)
	}
	return v.err
}

// version is what the directory held at one moment.
type version struct {
	*replayed
	logs *logImages // closed
	tree *tree
	err  error
}

// readVersion starts over if a fold has crossed it, which reuses the log's room and deletes files.
// The tree shares the files that former has open.
func (c *Catalogue) readVersion(former *tree) (v version) {
	settled := backing.Retry(readerPatience, func() bool {
		v = version{logs: openLogs(c.dir, unix.O_RDONLY)}
		defer v.logs.close()
		if v.replayed, v.err = v.logs.replay(); v.err == nil {
			v.tree = c.newTree(v.header, former)
			var pins sync.WaitGroup
			for _, f := range v.tree.files {
				pins.Go(f.pin)
			}
			pins.Wait()
		}
		if !v.logs.haveMoved() {
			return true
		}
		v.tree.closeExcept(former)
		return false
	})
	if !settled {
		return version{err: ErrStale}
	}
	return v
}
