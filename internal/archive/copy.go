package archive

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// Build writes the content of a regular file as a loose blob, and returns its name among the copies. It changes nothing that users see.
// A job's copy is also synced and read back, since the job is about to give up the bundles.
func (a *Archive) Build(ctx context.Context, n *Inode, policy store.Policy, byJob bool) (name string, err error) {
	if name = daemonPrefix + rand.Text(); byJob {
		name = jobPrefix + rand.Text()
	}
	var f backing.File
	if err = a.ensureCopies(); err == nil {
		err = a.at(a.inCopies(name), func(copies backing.File, name string) (err error) {
			f, err = copies.Create(name, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL, 0o600)
			return err
		})
	}
	if err != nil {
		return "", err
	}
	a.giveToOwner(f)
	content, blob := a.Content(n), a.Store.Create(f, store.FileOptions{}, policy)
	err = content.eachPiece(ctx, func(piece []byte, offset int64) error {
		_, err := blob.WriteAt(piece, offset)
		return err
	})
	if err == nil {
		err = blob.Grow(n.Size)
	}
	if err != nil {
		_ = blob.Truncate(0) // that drops the dirty chunks, which closing would try to store
	}
	if err = errors.Join(err, blob.Close()); err == nil && byJob {
		err = a.verifyCopy(ctx, f, content)
	}
	if f.Close(); err != nil {
		a.Discard(name)
		return "", err
	}
	return name, nil
}

// eachPiece reads all but the holes.
func (c Content) eachPiece(ctx context.Context, use func(piece []byte, offset int64) error) error {
	buffer := make([]byte, min(store.MaxChunkSize, c.Size()))
	for from := int64(0); ctx.Err() == nil; {
		offset, found, err := c.NextData(from)
		if !found {
			return err
		}
		offset -= offset % store.MaxChunkSize
		piece := buffer[:min(int64(len(buffer)), c.Size()-offset)]
		if _, err := c.ReadAt(piece, offset); err != nil {
			return err
		} else if err := use(piece, offset); err != nil {
			return err
		}
		from = offset + int64(len(piece))
	}
	return ctx.Err()
}

var errCopyDiffers = errors.New("the copy differs from the original")

func (a *Archive) verifyCopy(ctx context.Context, f backing.File, want Content) error {
	if err := f.Sync(false); err != nil {
		return err
	}
	f.DropCache()
	blob, err := a.Store.Open(f, store.FileOptions{})
	if err != nil {
		return err
	}
	got := make([]byte, min(store.MaxChunkSize, want.Size()))
	err = want.eachPiece(ctx, func(piece []byte, offset int64) error {
		if _, err := blob.ReadAt(got[:len(piece)], offset); err != nil || !bytes.Equal(got[:len(piece)], piece) {
			return errors.Join(errCopyDiffers, err)
		}
		return nil
	})
	if err == nil && blob.Size() != want.Size() {
		err = errCopyDiffers
	}
	return errors.Join(err, blob.Close())
}

// Discard deletes what Build has made, unless that has been installed. If it cannot, the next job or mount does.
func (a *Archive) Discard(name string) {
	if isUnfinished(name) {
		_ = a.unlink(a.inCopies(name))
	}
}

func isUnfinished(name string) bool {
	return isName(name) && (strings.HasPrefix(name, jobPrefix) || strings.HasPrefix(name, daemonPrefix))
}

// Release follows the last use of a file that is Removed.
func (a *Archive) Release(e Entry) error {
	if !e.Copied {
		return nil
	} else if err := a.Sync(); err != nil {
		return err
	}
	return a.unlink(a.CopyPath(e.ID))
}

// sweepCopies deletes the unfinished copies that start with prefix, and those that no inode needs.
func (a *Archive) sweepCopies(prefix string) error {
	var names []string
	if err := a.with(a.CopiesPath(), func(dir backing.File) (err error) {
		names, err = dir.Names()
		return err
	}); err != nil || len(names) == 0 {
		return unlessGone(err)
	}
	inUse := map[uint64]bool{}
	for _, e := range a.Host.InUse() {
		inUse[e.ID] = true
	}
	if err := a.syncNames(); err != nil {
		return err
	}
	var failures error
	for _, name := range names {
		unneeded := strings.HasPrefix(name, prefix)
		if id := CopyID(name); id != 0 && !inUse[id] {
			e, err := a.Inode(id)
			unneeded, failures = err == nil && (e == nil || !e.Copied), errors.Join(failures, err)
		}
		if unneeded {
			failures = errors.Join(failures, a.unlink(a.inCopies(name)))
		}
	}
	return failures
}

// cloneBeside copies the real file at from, byte for byte, to path. It is for a filesystem that will not move or link it there.
func (a *Archive) cloneBeside(from, path string) error {
	return a.with(from, func(source backing.File) error {
		var st unix.Stat_t
		if err := source.StatCurrent(&st); err != nil {
			return err
		}
		n, err := InodeOf(source, &st)
		if err != nil {
			return err
		}
		hidden := backing.Join(backing.Parent(path), a.newHiddenName())
		if err = a.makeEmpty(hidden, &n); err == nil && n.IsRegular() {
			err = a.copyBytes(source, &st, hidden)
		}
		if err == nil {
			err = a.finishFile(hidden, n)
		}
		if err == nil {
			err = a.rename(hidden, path)
		}
		if err != nil {
			_ = a.unlink(hidden) // or the next job does
		}
		return err
	})
}

func (a *Archive) copyBytes(source backing.File, st *unix.Stat_t, path string) error {
	in, err := source.ReopenLending(unix.O_RDONLY, st)
	if err != nil {
		return err
	}
	defer in.Close()
	out, err := a.top.OpenBeneath(path, unix.O_WRONLY)
	if err != nil {
		return err
	}
	defer out.Close()
	_, err = io.Copy(io.NewOffsetWriter(out, 0), io.NewSectionReader(in, 0, st.Size))
	return errors.Join(err, out.Flush())
}

// makeEmpty makes a file of n's kind, without content or attributes.
func (a *Archive) makeEmpty(path string, n *Inode) error {
	return a.at(path, func(dir backing.File, name string) error {
		switch n.Kind() {
		case unix.S_IFLNK:
			return dir.Symlink(n.Target, name)
		case unix.S_IFREG:
			f, err := dir.Create(name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, 0o600)
			f.Close()
			return err
		}
		return dir.Mknod(name, n.Kind()|0o600, int(n.Device))
	})
}

// finishFile gives a new file the attributes of n, durably.
func (a *Archive) finishFile(path string, n Inode) error {
	if !n.IsRegular() {
		return errors.Join(a.with(path, func(f backing.File) error { return giveAttributes(f, n) }), a.syncDir(backing.Parent(path)))
	}
	f, err := a.top.OpenBeneath(path, unix.O_RDWR|unix.O_NONBLOCK)
	if err != nil {
		return err
	}
	// Whoever can write the archive's directory could have put a link to another file there.
	var st unix.Stat_t
	if err = f.Stat(&st); err == nil && (st.Mode&unix.S_IFMT != unix.S_IFREG || st.Nlink > 1) {
		err = unix.EINVAL
	}
	if err == nil {
		err = giveAttributes(f, n)
	}
	if err == nil {
		err = f.Sync(true)
	}
	if f.Close(); err == nil && f.WantsClosedFiles() { // a close can move the time
		err = a.at(path, func(dir backing.File, name string) error { return a.restoreTimes(dir, name, &n) })
	}
	return err
}
