package fs

import (
	"errors"
	"syscall"
	"testing"
)

func TestEveryErrorBecomesOneThatTheKernelTakes(t *testing.T) {
	for number := range syscall.Errno(4096) {
		for _, operation := range []string{"mknod", "fsync"} {
			if got := errnoFor(operation, number); got == 0 || got >= firstKernelErrno || got == syscall.ENOSYS {
				t.Errorf("%s: %d becomes %d", operation, number, got)
			}
		}
	}
	for _, c := range []struct {
		operation string
		err       error
		want      syscall.Errno
	}{
		{"write", syscall.ENOSPC, syscall.ENOSPC}, {"rename", syscall.EINVAL, syscall.EINVAL}, {"setxattr", syscall.Errno(524), syscall.ENOTSUP},
		{"fsync", syscall.EINVAL, syscall.EIO}, {"fsync", syscall.ENOSYS, syscall.EIO}, {"seek", syscall.ENXIO, syscall.EIO},
		{"read", syscall.EAGAIN, syscall.EIO}, {"open", errors.New("no number"), syscall.EIO},
	} {
		if got := errnoFor(c.operation, c.err); got != c.want {
			t.Errorf("%s: %v becomes %v, want %v", c.operation, c.err, got, c.want)
		}
	}
}
