package fs

import (
	"errors"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"lz78fs/fs/internal/files"
	"lz78fs/store"
)

const (
	// firstKernelErrno starts the numbers that the kernel keeps for itself. It rejects an answer
	// with one, and the caller then waits for ever. A backing filesystem may let one out.
	firstKernelErrno = 512
	kernelNotSupp    = 524
)

// status turns an error into the kernel's answer, and logs it if it is a
// failure and not just a refusal.
func (fs *filesystem) status(f *files.File, operation string, err error) fuse.Status {
	if err == nil {
		return fuse.OK
	}
	errno := errnoFor(operation, err)
	switch errno {
	case syscall.EIO, syscall.ENOSPC, syscall.EDQUOT, syscall.EMFILE, syscall.ENFILE:
		// To setxattr, ENOSPC only means that the value is too long.
		if errno != syscall.ENOSPC || operation != "setxattr" {
			fs.logFailure(f, operation, err)
		}
	}
	return fuse.Status(errno)
}

// pathStatus is status for a request that an open may have caused. After ESTALE, that open has no attempt to spare.
func (fs *filesystem) pathStatus(in *fuse.InHeader, f *files.File, operation string, err error) fuse.Status {
	status := fs.status(f, operation, err)
	if status == fuse.Status(syscall.ESTALE) {
		fs.files.Kernel.NoteStale(in.Pid)
	}
	return status
}

func errnoFor(operation string, err error) syscall.Errno {
	errno, _ := errors.AsType[syscall.Errno](err)
	if errno == syscall.ENOSYS || errno == kernelNotSupp {
		errno = syscall.ENOTSUP // on ENOSYS, the kernel would switch the operation off for the whole mount
	}
	if _, damaged := errors.AsType[*store.DamageError](err); damaged || errno == 0 || errno >= firstKernelErrno || misleads(operation, errno) {
		return syscall.EIO
	}
	return errno
}

// misleads reports an error that programs would take for a harmless one: "there is no need to sync",
// "try again", or "there is no more data".
func misleads(operation string, errno syscall.Errno) bool {
	switch operation {
	case "read", "write", "close", "fsync", "seek":
		return errno == syscall.ENOTSUP || errno == syscall.EINVAL || errno == syscall.EINTR || errno == syscall.EAGAIN || errno == syscall.ENXIO
	}
	return false
}
