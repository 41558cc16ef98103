package backing

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// KeepRecord is what a Keeper puts back, for the next process to do so if this one is killed first.
type KeepRecord struct {
	Mode, UID, GID uint32
	Mtime          unix.Timespec
	Capability     []byte
}

// Record returns what the Keeper puts back.
func (k *Keeper) Record() KeepRecord {
	return KeepRecord{k.Kept.Mode, k.Kept.Uid, k.Kept.Gid, k.Kept.Mtim, k.capability}
}

// changeDelay is how long after the time of its note a change is taken for the Keeper's. A later one may be a user's.
const changeDelay = 250 * time.Millisecond

// PutBack does what a killed Keeper had yet to do, if the file's last change was that Keeper's. note has the
// attributes of the file that held the record, and that was the Keeper's Note.
func (f File) PutBack(record KeepRecord, note *unix.Stat_t) error {
	k := Keeper{File: f, capability: record.Capability}
	now := &k.Kept
	if err := f.StatCurrent(now); err != nil {
		return err
	}
	// A write sets both times alike, and the modification time is the first thing to be put back.
	delay := time.Duration(now.Ctim.Nano() - note.Mtim.Nano())
	if delay < 0 || delay > changeDelay || now.Mtim != now.Ctim && now.Mtim != record.Mtime ||
		(now.Mode^record.Mode)&^SetIDBits != 0 || now.Uid != record.UID || now.Gid != record.GID {
		return nil
	}
	now.Mtim = record.Mtime
	if note.Uid == 0 || int(note.Uid) == os.Geteuid() {
		now.Mode = record.Mode
	} else {
		k.capability = nil // another user's note must grant no privilege
	}
	return k.restore()
}
