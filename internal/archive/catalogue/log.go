package catalogue

import (
	"errors"

	"lz78fs/internal/backing"
)

const (
	// foldAt is the length of log at which a fold is due.
	foldAt = 4 << 20
	maxLog = foldAt + frameSize + MaxBatch
	// minRoom is the least length of a log file, and the step by which it grows.
	minRoom = 32 << 10
)

var errNoLog = errors.New("neither copy of the edits can be written")

// editLog writes the log. A copy in which a write or sync fails is lost: it takes no more batches, so it keeps
// a prefix of the other. With both lost the log is broken. Nobody then knows what the files hold,
// and only a new generation, which supersedes all of that, mends it.
type editLog struct {
	dir    backing.File
	copies [2]logCopy
	header header

	batches  []byte // of this generation, from which to make a copy again
	end      int64
	chain    uint64
	unsynced bool // a batch may not be durable, or one that failed may be
	marked   bool // the durable mark was moved since the last sync
	mendDue  bool // a copy was lost, and no attempt has been made to replace it
	// miscountsLinks is set if even a new file seems to have other names.
	miscountsLinks bool
}

type logCopy struct {
	file backing.File // kept open when it is lost
	room int64        // how much of it has really been written
	live bool
	err  error // why it is not live
}

func (l *editLog) isBroken() bool { return !l.copies[sideA].live && !l.copies[sideB].live }

// failure is nil while a copy is live.
func (l *editLog) failure() error {
	if !l.isBroken() {
		return nil
	}
	return errors.Join(l.copies[sideA].err, l.copies[sideB].err, errNoLog)
}

// settle loses the copy if err is not nil.
func (l *editLog) settle(s side, err error) {
	if c := &l.copies[s]; err != nil {
		c.live, c.err, l.mendDue = false, named(logName(s), err), true
	}
}

// each runs do on the live copies in turn, and fails if it leaves none.
func (l *editLog) each(do func(*logCopy) error) error {
	for _, s := range sides {
		if l.copies[s].live {
			l.settle(s, do(&l.copies[s]))
		}
	}
	return l.failure()
}

func (l *editLog) append(batch []byte) error {
	l.unshare()
	end := l.end + int64(len(batch))
	if err := l.makeRoom(end); err != nil {
		return err
	}
	chain := sealBatch(batch, l.chain)
	l.unsynced = true
	if err := l.each(func(c *logCopy) error { return writeAll(c.file, batch, l.end) }); err != nil {
		return err
	}
	l.batches, l.end, l.chain = append(l.batches, batch...), end, chain
	return nil
}

// makeRoom comes before a batch is written, so that a full disk leaves it in neither copy.
func (l *editLog) makeRoom(length int64) error {
	for _, s := range sides {
		if c := &l.copies[s]; c.live && c.room < length {
			if err := l.grow(s, backing.RoundUp(length, minRoom)); backing.IsFull(err) {
				l.cutBack()
				return named(logName(s), err)
			}
		}
	}
	return nil
}

// grow keeps the copy live on a full disk, unless the error may be that of a batch, which a share had held back.
func (l *editLog) grow(s side, room int64) error {
	c := &l.copies[s]
	err := writeAll(c.file, make([]byte, room-c.room), c.room)
	mayBeEarlier := l.dir.StandsForEarlierWrite(err)
	if err == nil {
		err, mayBeEarlier = c.file.Flush(), true
	}
	if err == nil {
		c.room = room
		return nil
	}
	_ = c.file.Truncate(c.room) // only to give the space back
	if !backing.IsFull(err) || mayBeEarlier && l.unsynced {
		l.settle(s, err)
	}
	return err
}

func (l *editLog) syncCopies() error {
	var errs [2]error
	onBothSides(func(s side) {
		if c := &l.copies[s]; c.live {
			errs[s] = c.file.Sync(false)
		}
	})
	for _, s := range sides {
		l.settle(s, errs[s])
	}
	l.marked = false
	return l.failure()
}

// sync then moves the durable mark, which needs no sync of its own.
func (l *editLog) sync() error {
	if err := l.syncCopies(); err != nil {
		return err
	}
	l.unsynced = false
	if l.header.durable != l.end {
		l.header.durable, l.marked = l.end, true
		sector := l.header.encode()
		_ = l.each(func(c *logCopy) error { return writeAll(c.file, sector, 0) }) // the batches are durable even so
	}
	if l.mendDue {
		_ = l.mend() // one copy is enough to go on
	}
	return nil
}

// switchTo begins a generation in one copy after the other, so that one is always whole.
// If it fails, a crash may leave either generation.
func (l *editLog) switchTo(h header) error {
	l.unshare()
	l.header, l.batches, l.end, l.chain = h, nil, headerSize, h.firstChain()
	sector := h.encode()
	for _, s := range sides {
		if c := &l.copies[s]; c.file.IsOpen() {
			err := writeAll(c.file, sector, 0)
			if err == nil {
				err = c.file.Sync(false)
			}
			c.live = true
			l.settle(s, err)
		}
	}
	if err := l.failure(); err != nil {
		return err
	}
	l.unsynced, l.marked = false, false
	return nil
}

func (l *editLog) close() {
	if l.marked {
		_ = l.syncCopies() // the batches are durable even so
	}
	for _, s := range sides {
		l.copies[s].file.Close()
	}
}
