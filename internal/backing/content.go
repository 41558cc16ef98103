package backing

import (
	"errors"
	"io"

	"golang.org/x/sys/unix"
)

// With SetModTime and those of sync.go, these methods make a File a store.Backing.

// ReadAt implements io.ReaderAt.
func (f File) ReadAt(p []byte, offset int64) (done int, err error) {
	for narrowed := false; done < len(p); {
		n, err := f.calls.Pread(f.fd, p[done:], offset+int64(done))
		switch {
		case errors.Is(err, unix.EINTR):
		case errors.Is(err, unix.EIO) && !narrowed:
			narrowed = true
			f.readOnlyWhatIsAsked(offset + int64(done))
		case err != nil:
			return done, err
		case n == 0:
			return done, io.EOF
		default:
			done += n
		}
	}
	return done, nil
}

// readOnlyWhatIsAsked follows a failed read. The kernel reads ahead in pieces of up to 2 MiB, and one bad sector fails a whole piece.
func (f File) readOnlyWhatIsAsked(offset int64) {
	const piece = 2 << 20
	_ = unix.Fadvise(f.fd, 0, 0, unix.FADV_RANDOM)
	_ = unix.Fadvise(f.fd, offset&^(piece-1), piece, unix.FADV_DONTNEED)
}

// IsUnreadable reports the errors of a bad sector or a bad checksum, which asking again does not cure.
func IsUnreadable(err error) bool {
	return IsOneOf(err, unix.EIO, unix.EBADMSG, unix.EUCLEAN, unix.ENODATA, unix.EILSEQ)
}

// WriteAt may write only a part of p.
func (f File) WriteAt(p []byte, offset int64) (int, error) {
	if f.quirks.StatNeedsOpen {
		f.writing.RLock()
		defer f.writing.RUnlock()
		f.writesBegun.Add(1)
		defer f.writesEnded.Add(1)
	}
	return counted(func() (int, error) { return f.calls.Pwrite(f.fd, p, offset) })
}

// StandsForEarlierWrite reports whether a write's error may be that of an earlier one, which no sync will then report.
func (v *Volume) StandsForEarlierWrite(err error) bool {
	return v.quirks.WriteReportsEarlier && (IsFull(err) || errors.Is(err, unix.EFBIG))
}

// Size is the file's length.
func (f File) Size() (int64, error) {
	var st unix.Stat_t
	err := f.Stat(&st)
	return st.Size, err
}

// Truncate sets the file's length.
func (f File) Truncate(size int64) error {
	return Uninterrupted(func() error { return f.calls.Truncate(f.fd, size) })
}

// Punch frees a range, if the filesystem can.
func (f File) Punch(offset, length int64) { _ = f.calls.Punch(f.fd, offset, length) }

// KeepInPlace asks that a file which is still empty can later be overwritten on a full disk. A snapshot defeats it, so a failure is no worse.
func (f File) KeepInPlace() {
	const noCopyOnWrite = 0x00800000 // FS_NOCOW_FL
	if !f.quirks.CopiesOnWrite {
		return
	}
	if flags, err := unix.IoctlGetUint32(f.fd, unix.FS_IOC_GETFLAGS); err == nil {
		_ = unix.IoctlSetPointerInt(f.fd, unix.FS_IOC_SETFLAGS, int(flags|noCopyOnWrite))
	}
}

// DropCache makes the next reads come from the disk or the server. A failure is left for them to meet.
func (f File) DropCache() {
	if f.quirks.StatNeedsOpen {
		f.writing.Lock()
		again, _ := f.Reopen(unix.O_RDONLY)
		f.writing.Unlock()
		again.Close()
	}
	f.dropKernelCache()
}

func (f File) dropKernelCache() {
	f.calls.Refresh(f.fd, "")
	f.dropPages()
}

func (f File) dropPages() { _ = unix.Fadvise(f.fd, 0, 0, unix.FADV_DONTNEED) }

// OpenCurrent runs open, and makes its File show what was written under any of the file's names, and with
// otherHosts what they have closed. A cached length that is too short would hide the end of a blob from
// a reader, and a writer would overwrite it.
func (v *Volume) OpenCurrent(otherHosts bool, open func() (File, error)) (File, error) {
	ended := v.writesEnded.Load()
	f, err := open()
	switch {
	case err != nil:
	case v.writesBegun.Load() != ended:
		f.DropCache()
	case v.quirks.CachesEachName, otherHosts && !v.IsSolid(): // NFS checks its cache only at an open by name
		f.dropKernelCache()
	}
	return f, err
}
