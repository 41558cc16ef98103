package tree

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/store"
)

// maxLooks bounds the attempts at a file whose attributes keep moving. A share
// can move a file's times more than once in the seconds after it was written.
const maxLooks = 5

var (
	errChanged = errors.New("it changed while it was being read")
	// errAttributesMoved asks for a file to be converted again, with the times and mode that it has now.
	errAttributesMoved = errors.New("its times or mode kept changing while it was being read")
)

// unchanged allows for the change time that moves when another name of the file
// is replaced, and for the false times that rclone shows until it learns of a close.
func (t *top) unchanged(e entry) (err error) {
	settle(time.Now().Add(hiddenWait), func() bool {
		var now unix.Stat_t
		if now, err = t.currentAt(e.path); err != nil {
			return true
		}
		if now.Size != e.stat.Size || now.Mtim != e.stat.Mtim || now.Ctim != e.stat.Ctim && now.Nlink == e.stat.Nlink {
			err = errChanged
		}
		return now.Mtim == e.stat.Mtim || now.Size != e.stat.Size
	})
	return err
}

// explainChange reads a file that seems to have changed, against its converted copy. New content
// is a failure and no reason for another attempt: its writer may go on, and write to a deleted file.
func (r *replacer) explainChange(name string, t temporary) error {
	err := r.source.withBoth(t.path, name, unix.O_RDONLY, func(converted, original *os.File) error {
		descriptor(original).DropCache()
		return r.matches(r.plan.views, new(meter), converted, original)
	})
	switch {
	case err == nil:
		return errAttributesMoved
	case r.ctx.Err() != nil:
		return r.ctx.Err()
	}
	return errChanged
}

// blobStart changes with each commit.
type blobStart struct {
	length int64
	head   [128]byte
}

func startOf(blob store.Descriptor) (start blobStart) {
	// What cannot be read stays zero, and so counts as unchanged.
	start.length, _ = blob.Size()
	_, _ = blob.ReadAt(start.head[:], 0)
	return start
}

// readUntilSure repeats a read that found damage, if the blob has meanwhile been written
// under another of its names: the reader then had a new header and an old length, or the reverse.
func (j *job) readUntilSure(file entry, blob store.Descriptor, read func() (sound bool)) error {
	if !j.source.cachesEachName {
		read()
		return nil
	}
	for range maxLooks {
		before := startOf(blob)
		if read() {
			return nil
		}
		_, _ = j.source.currentAt(file.path) // for a name that has gone, the kernel's cache is all there is
		blob.DropCache()
		if startOf(blob) == before {
			return nil
		}
	}
	return store.ErrStale
}
