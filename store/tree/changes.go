package tree

import (
	"errors"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// maxAttempts bounds the attempts at a file whose attributes keep moving. A share
// can move a file's times more than once in the seconds after it was written.
const maxAttempts = 5

var (
	errChanged = errors.New("it changed while it was being read")
	// errAttributesMoved asks for a file to be converted again, with the times and mode that it has now.
	errAttributesMoved = errors.New("its times or mode kept changing while it was being read")
)

// unchanged returns errChanged unless the file is still as e describes it. Replacing another of its names
// moves its change time, which does not count. rclone shows a false time until it learns of a close, so that is waited out.
func (t *treeRoot) unchanged(e entry) (err error) {
	backing.Retry(hiddenWait, func() bool {
		var now unix.Stat_t
		if now, err = t.StatCurrent(e.path); err != nil {
			return true
		}
		if now.Size != e.stat.Size || now.Mtim != e.stat.Mtim || now.Ctim != e.stat.Ctim && now.Nlink == e.stat.Nlink {
			err = errChanged
		}
		return now.Mtim == e.stat.Mtim || now.Size != e.stat.Size
	})
	return err
}

// explainChange compares a file whose attributes have moved with its converted copy. If only they differ, it is worth
// converting again. If the content does, its writer may still be at work, and would write to a deleted file.
func (r *replacer) explainChange(name string, t temporary) error {
	err := r.source.withBoth(t.path, name, unix.O_RDONLY, func(converted, original *handle) error {
		original.DropCache()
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

func startOf(blob *handle) (start blobStart) {
	// What cannot be read stays zero, and so counts as unchanged.
	start.length, _ = blob.Size()
	_, _ = blob.ReadAt(start.head[:], 0)
	return start
}

// readConsistently repeats a read that found damage, if the blob has meanwhile been written
// under another of its names: the reader then had a new header and an old length, or the reverse.
func (j *job) readConsistently(file entry, blob *handle, read func() (sound bool)) error {
	if !blob.MayReadStale() {
		read()
		return nil
	}
	for range maxAttempts {
		before := startOf(blob)
		if read() {
			return nil
		}
		root, name := j.home(file)
		_, _ = root.StatCurrent(name) // for a name that has gone, the kernel's cache is all there is
		blob.DropCache()
		if startOf(blob) == before {
			return nil
		}
	}
	return store.ErrStale
}
