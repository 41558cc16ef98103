package backing

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestAFilesystemThatMayNotBeWrittenHasTheSameTraits(t *testing.T) {
	for _, dir := range []string{t.TempDir(), "/dev/shm", "/proc"} {
		if tried, told := Examine(unix.AT_FDCWD, dir, true), Examine(unix.AT_FDCWD, dir, false); tried != told {
			t.Errorf("%s: %+v by trying, and %+v without", dir, tried, told)
		}
	}
}
