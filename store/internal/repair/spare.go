package repair

import (
	"bytes"
	"io"
	"slices"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/index"
	"lz78fs/store/internal/inspect"
	"lz78fs/store/internal/parity"
	"lz78fs/store/internal/snapshot"
)

func read(file io.ReaderAt, offset, length int64) []byte {
	p := make([]byte, length)
	parity.ReadAroundFaults(file, p, offset)
	return p
}

// donor finds records in the spare copy.
type donor struct {
	*repairer
	info snapshot.Info // the zero value if the spare has no header
}

func (r *repairer) newDonor() donor {
	d := donor{repairer: r}
	if r.spare.Source != nil {
		d.info, _ = snapshot.Probe(r.spare, snapshot.Info{}) // its records may still lie where ours do
	}
	return d
}

// record returns what e.Ref leads to, or nil.
func (d donor) record(e index.Entry, chunkShift uint8) []byte {
	if d.spare.Source == nil {
		return nil
	}
	ours := read(d.disk, e.Ref.Offset, int64(e.Ref.Length))
	for _, offset := range d.offsetsOf(e) {
		theirs := make([]byte, len(ours))
		at := format.Ref{Offset: offset, Sum: e.Ref.Sum, Length: e.Ref.Length, Kind: e.Ref.Kind}
		if _, err := d.info.Records(d.spare, nil).Read(theirs, at, e.Place); err != nil {
			theirs = read(d.spare, offset, int64(len(ours)))
		}
		format.Place(theirs, e.Ref, e.Ref.Offset)
		found := merge(ours, theirs, e.Ref.Offset, func(record []byte) bool {
			_, err := format.Verify(record, e.Ref, e.First, chunkShift)
			return err == nil
		})
		if found != nil {
			return found
		}
	}
	return nil
}

// offsetsOf allows for a compaction since the copy was made.
func (d donor) offsetsOf(wanted index.Entry) []int64 {
	if d.info.IsBlob {
		for e := range d.info.Entries(d.spare, wanted.First<<d.info.Header.ChunkShift) {
			if e.Place == wanted.Place && e.Ref.Length == wanted.Ref.Length && e.Ref.Offset != wanted.Ref.Offset {
				return []int64{e.Ref.Offset, wanted.Ref.Offset}
			} else if e.First > wanted.First {
				break
			}
		}
	}
	return []int64{wanted.Ref.Offset}
}

// logFromSpare returns a damaged log as the header's chain vouches for it, or nil.
func (r *repairer) logFromSpare(info snapshot.Info) []byte {
	if _, err := info.ReadLog(r.disk); err == nil || r.spare.Source == nil {
		return nil
	}
	start := info.Log.Start
	ours := read(r.disk, start, info.Log.Length)
	// An older copy has only the log's start.
	theirs := bytes.Clone(ours)
	length, _ := r.spare.Size() // without it, nothing is taken
	copy(theirs, read(r.spare, start, min(max(length-start, 0), info.Log.Length)))
	return merge(ours, theirs, start, func(log []byte) bool {
		_, err := info.ReadLog(overlay{r.disk, log, start})
		return err == nil
	})
}

// headerFromSpare returns the header that the blob had, or nil. An older one would roll the file back.
func (r *repairer) headerFromSpare() []byte {
	ours, theirs := read(r.disk, 0, format.LongHeaderSize), read(r.spare, 0, format.LongHeaderSize)
	if _, err := format.ParseHeader(ours); err == nil {
		return nil // it is the log that cannot be read, and only this header leads to all of it
	}
	info, err := snapshot.Probe(r.spare, snapshot.Info{})
	if err == nil && info.IsBlob {
		theirs = theirs[:info.Floor()]
		info.Header.Put(theirs)
	}
	head := merge(ours[:len(theirs)], theirs, 0, func(head []byte) bool {
		header, err := format.ParseHeader(head)
		if header.Log.Start == 0 {
			// Its checksum does not cover what follows, where ours may show a log that came later.
			head = slices.Concat(head[:format.HeaderSize], theirs[format.HeaderSize:])
		}
		return err == nil && (format.SameSum(ours, head) || format.SameContent(ours, head) && !r.logOutruns(header))
	})
	switch {
	case head != nil && !format.LeavesRoom(head):
		return head[:format.HeaderSize]
	case head == nil && err == nil && info.IsBlob && r.isSameCommit(info):
		return theirs
	}
	return head
}

// logOutruns reports whether our log goes on where header says that it ends. Wiping Opened makes a header say so.
func (r *repairer) logOutruns(header format.Header) bool {
	if header.Log.Start == 0 || header.Opened != 0 {
		return false
	}
	rest := read(r.disk, header.Log.Link(), format.LinkSize+format.ChangeOverhead+format.MaxChange)
	_, err := format.ParseChange(rest, header.Log.Link())
	return err == nil && format.StartsWithLink(rest, header.Log.Sum)
}

// isSameCommit judges a blob that has nothing left of its header, by all that does remain.
func (r *repairer) isSameCommit(spare snapshot.Info) bool {
	root := spare.Header.Root
	ourLength, ourErr := r.disk.Size()
	theirLength, theirErr := r.spare.Size()
	if !r.spare.AsRecent || root.IsHole() || ourErr != nil || theirErr != nil || ourLength != theirLength {
		return false
	}
	if snapshot.LooksChangedSince(r.disk, spare.Header) || r.verifyIsLatest(spare.Header) != nil {
		return false
	}
	tail := min(int64(root.Length), 64)
	if !bytes.Equal(read(r.disk, root.End()-tail, tail), read(r.spare, root.End()-tail, tail)) {
		return false
	}
	ours, ourErr := inspect.LatestGeneration(r.ctx, r.disk)
	theirs, theirErr := inspect.LatestGeneration(r.ctx, r.spare)
	return ourErr == nil && theirErr == nil && ours <= max(theirs, spare.Header.Generation)
}
