package backing

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// Volume is one backing filesystem.
type Volume struct {
	quirks   Quirks
	calls    Calls
	isNested bool // mounted inside a backing directory

	writing                  sync.RWMutex
	writesBegun, writesEnded atomic.Uint64
	lastWriterClosed         atomic.Int64 // in nanoseconds

	mu          sync.Mutex
	rewriting   map[int64]chan struct{} // by plain size; closed at the end
	top         File                    // open once a blob has been claimed, with CachesEachName
	lockedBytes map[int64]int           // of top, with how many locks have each
}

// NewVolume is for the fake. A real one comes with a directory, from OpenDir or VolumeAt.
func NewVolume(quirks Quirks, calls Calls) *Volume { return &Volume{quirks: quirks, calls: calls} }

// IsSolid reports whether a file there is its inode: its number is unique and lasts, an open file
// is unharmed by what happens to its name, and only this host changes it. Nothing of that is assumed of the others.
func (v *Volume) IsSolid() bool { return !v.quirks.NamesMatter }

// The next three questions are all answered by that one. They say which consequence a caller minds.

// MayHaveTwins reports whether two files that seem unrelated may be one, with no lock that spans both.
func (v *Volume) MayHaveTwins() bool { return v.quirks.NamesMatter }

// OpensSlowly reports whether a file is worth keeping open for a moment, in case it is wanted again.
func (v *Volume) OpensSlowly() bool { return v.quirks.NamesMatter }

// WantsClosedFiles reports whether a file is best closed before it is deleted, replaced, moved or given a time.
func (v *Volume) WantsClosedFiles() bool { return v.quirks.NamesMatter }

// ReadersPinDirectories reports whether even a file that is only read keeps the directories above it from moving.
func (v *Volume) ReadersPinDirectories() bool { return v.quirks.BusyWhileOpen }

// MovesNewFiles reports whether a directory can be renamed with files in it that were just written.
func (v *Volume) MovesNewFiles() bool { return !v.quirks.KeepsOldPaths }

// SyncsAsAWhole reports whether SyncVolume makes all changes durable. If not, each file and directory needs its SyncEntry.
func (v *Volume) SyncsAsAWhole() bool { return !v.quirks.IgnoresSyncfs }

// RenamesInTwoSteps reports whether a rename that is cut off may have deleted its target and moved nothing.
func (v *Volume) RenamesInTwoSteps() bool { return v.quirks.NamesMatter }

// MayDeleteTarget reports whether a rename that failed so may yet delete the file that was in its way.
func (v *Volume) MayDeleteTarget(err error) bool {
	return v.quirks.BusyWhileOpen && errors.Is(err, unix.EACCES)
}

// RenameTouchesAncestors reports whether a rename can change the times of all directories above its target.
func (v *Volume) RenameTouchesAncestors() bool { return v.quirks.MayBePool }

// MovesTimesLate reports whether a new modification time need not mean a new write.
func (v *Volume) MovesTimesLate() bool { return v.quirks.LateTimes }

// MayReadStale reports whether a read that finds damage must be repeated, if another name of the file was written meanwhile.
func (v *Volume) MayReadStale() bool { return v.quirks.CachesEachName }

// AwaitRewriteTurn keeps two names of one file from being rewritten at once. Where no lock
// would, the files of one plain size take turns.
func (v *Volume) AwaitRewriteTurn(ctx context.Context, plainSize int64) (end func(), err error) {
	if !v.quirks.CachesEachName {
		return func() {}, nil
	}
	ours := make(chan struct{})
	for holder := v.claimRewriteTurn(plainSize, ours); holder != ours; holder = v.claimRewriteTurn(plainSize, ours) {
		select {
		case <-holder:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return func() {
		v.mu.Lock()
		defer v.mu.Unlock()
		delete(v.rewriting, plainSize)
		close(ours)
	}, nil
}

func (v *Volume) claimRewriteTurn(plainSize int64, claim chan struct{}) (holder chan struct{}) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.rewriting == nil {
		v.rewriting = map[int64]chan struct{}{}
	}
	if v.rewriting[plainSize] == nil {
		v.rewriting[plainSize] = claim
	}
	return v.rewriting[plainSize]
}

// lateClose is how long a close may take to reach a program on FUSE. Nothing tells when it has.
const lateClose = 25 * time.Millisecond

// NoteWriterClosed comes with the close of a file that was written.
func (v *Volume) NoteWriterClosed() {
	if v.quirks.ClosesLate {
		v.lastWriterClosed.Store(time.Now().UnixNano())
	}
}

// AwaitClosedWriters comes before a directory moves. rclone would lose track of a file in it that it takes for open.
func (v *Volume) AwaitClosedWriters() {
	time.Sleep(min(time.Until(time.Unix(0, v.lastWriterClosed.Load()).Add(lateClose)), lateClose))
}
