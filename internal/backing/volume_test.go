package backing

import "testing"

func TestAFilesystemThatMayNotBeWrittenHasTheSameQuirks(t *testing.T) {
	for _, path := range []string{t.TempDir(), "/dev/shm", "/proc"} {
		dir, err := OpenDir(path, false)
		if err != nil {
			t.Fatal(err)
		}
		if tried := quirksOf(dir.fd, true); tried != dir.quirks {
			t.Errorf("%s: %+v by trying, and %+v without", path, tried, dir.quirks)
		}
		dir.Close()
	}
}
