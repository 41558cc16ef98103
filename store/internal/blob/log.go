package blob

import (
	"errors"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/snapshot"
	"lz78fs/store/internal/space"
)

// A small change is staged, then written to the log, then marked once it is
// durable. A commit ends the log: by then each chunk that it changed has been put.

// maxLogRoom bounds the work of one fold.
const maxLogRoom = 2 << 20

// batch holds the changes that are yet to be written to the log.
type batch struct {
	changes []format.Change
	length  int64 // that they will take
}

func logExtent(log format.Log) space.Extent { return space.Extent{Start: log.Start, End: log.End()} }

// restingRoom is the most log that a closed blob may keep.
func (b *Blob) restingRoom() int64 { return min(max(b.onDisk.Header.Live/32, b.Worth.Log), maxLogRoom) }

// wantedRoom grows with each log that this writer fills with synced changes: it waits for each fold.
func (b *Blob) wantedRoom() int64 { return min(b.restingRoom()<<min(b.folds, 5), maxLogRoom) }

func (b *Blob) logRoom() int64 {
	if b.onDisk.Log.Room > 0 {
		return b.onDisk.Log.Room
	}
	return b.wantedRoom()
}

// CanStage reports whether a change of length bytes should go to the log. No chunk may have been put since the last commit.
func (b *Blob) CanStage(length int) bool {
	b.mu.Lock()
	defer b.unlock()
	// It may fall in two chunks.
	staged := b.staged.length + format.LinkSize + 2*format.ChangeOverhead + int64(length)
	if b.Failure != nil || !b.onDisk.IsBlob || b.onDisk.Header.Parity != 0 || b.onDisk.Size() == 0 || length >= 1<<b.records.ChunkShift || staged > b.Worth.Log/2 {
		return false
	}
	if b.Memory.hasTooMuchUnwritten() {
		return false // a dirty chunk counts against the cache instead
	}
	b.wantsRoom = !b.roomy
	b.logIsFull = b.onDisk.Log.Length+staged > b.logRoom()
	return b.roomy && !b.logIsFull
}

// Stage copies a change that lies within one chunk. It fails if that chunk or the log is damaged.
func (b *Blob) Stage(offset int64, data []byte) error {
	number := offset >> b.records.ChunkShift
	if err := b.vouchFor(number); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.unlock()
	b.staged.length += int64(len(data))
	if last := len(b.staged.changes) - 1; last >= 0 && b.staged.changes[last].End() == offset && b.staged.changes[last].Offset>>b.records.ChunkShift == number {
		b.staged.changes[last].Data = append(b.staged.changes[last].Data, data...)
		return nil
	}
	b.staged.length += format.ChangeOverhead
	b.staged.changes = append(b.staged.changes, format.Change{Offset: offset, Data: append([]byte(nil), data...)})
	return nil
}

// Staged is the length of the changes that are only in memory.
func (b *Blob) Staged() int64 {
	b.mu.Lock()
	defer b.unlock()
	return b.staged.length
}

// WriteLog appends the staged changes, which then survive the death of this process.
// They vouch for themselves, so nothing need be synced.
func (b *Blob) WriteLog() error {
	if err := b.vouchForLog(); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.unlock()
	if len(b.staged.changes) == 0 {
		return nil
	}
	next, generation := b.onDisk, b.generation.Add(1)
	if next.Log.Start == 0 {
		next.Log = format.Log{Start: b.space.End(), Sum: next.Header.Generation}
		next.Header.Log = next.Log
	}
	b.footing = unknown
	link := next.Log.Link()
	buffer, links := format.AppendLink(make([]byte, 0, format.LinkSize+b.staged.length), next.Log.Sum), []int64{}
	for i := range b.staged.changes {
		c := &b.staged.changes[i]
		c.Generation, c.Last, links = generation, i == len(b.staged.changes)-1, append(links, next.Log.Link())
		buffer, c.Sum = format.AppendChange(buffer, link, *c)
		next.Log, next.PlainSize = next.Log.Add(c.Offset>>b.records.ChunkShift, len(c.Data), c.Sum), max(next.PlainSize, c.End())
	}
	// The link is there already, and not to be touched, unless it is the seed.
	kept := min(b.onDisk.Log.Length, format.LinkSize)
	if err := b.write(buffer[kept:], link+kept); err != nil {
		return err
	}
	if b.onDisk.Unmarked() == 0 {
		next.Header.Version, next.Header.Opened = format.LogVersion, generation
	}
	if next.Header != b.onDisk.Header || b.headerInDoubt {
		if err := b.putHeader(next.Header); err != nil {
			return err
		}
	}
	b.space.Reserve(space.Extent{Start: max(b.onDisk.Log.End(), next.Log.Start), End: next.Log.End()})
	for i := 0; b.pieces != nil && i < len(links); i++ {
		b.pieces.Add(b.staged.changes[i], links[i], b.records.ChunkShift)
		b.pieceCount++
	}
	b.onDisk, b.staged, b.version = next, batch{}, format.LogVersion
	return nil
}

// Mark says in the header that the log so far is durable. It follows a Sync, and reports whether it wrote.
func (b *Blob) Mark() (bool, error) {
	b.mu.Lock()
	defer b.unlock()
	header := b.onDisk.Header
	if header.Opened == 0 {
		return false, nil
	}
	// Behind the mark, a damaged change would spoil those before it too.
	if err := b.onDisk.VerifyUnmarked(b.disk); err != nil {
		return false, b.Verified.note(part{header.Generation, theLog}, err)
	}
	header.Log, header.Size, header.Opened = b.onDisk.Log, b.onDisk.Size(), 0
	err := b.putHeader(header)
	if err == nil {
		b.onDisk.Header = header
	}
	return true, err
}

// FoldDue reports whether the log should be ended by a commit: it is nearly full or, at rest, takes too much room.
func (b *Blob) FoldDue(resting bool) bool {
	excessive := resting && b.usage().excessive
	b.mu.Lock()
	defer b.unlock()
	log := b.onDisk.Log
	if resting {
		b.folds = 0
	}
	b.logIsFull = log.Length > b.logRoom()/8*7
	return b.logIsFull || resting && log.Start > 0 && (excessive || log.End()-log.Start > b.restingRoom())
}

// renewLog follows the commit that ended a full log. It
// gives the next one that space, so that each does not leave a gap behind.
func (b *Blob) renewLog(before snapshot.Info) error {
	length, wanted := logExtent(before.Log).Len(), b.wantedRoom()
	if before.Unmarked() < before.Log.Length/2 {
		b.folds++
	}
	if length < wanted/2 || length > wanted {
		return nil
	}
	// Whoever sees the header that follows knows that the old log is needed no more.
	if err := b.Sync(false); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.unlock()
	header, free := b.onDisk.Header, b.space.FreeExtents(length)
	if len(free) == 0 {
		return nil
	}
	header.Version = format.LogVersion
	header.Log = format.Log{Start: free[0].Start, Room: length, Sum: header.Generation}
	// The header may reach the disk even if this fails.
	b.space.Reserve(logExtent(header.Log))
	b.onDisk, b.version = snapshot.Of(header), format.LogVersion
	return b.putHeader(header)
}

var errUnfolded = errors.New("the log has not been folded")
