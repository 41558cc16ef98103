package store

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"lz78fs/store/internal/format"
)

// Each testdata/vN holds blobs that a build of that format version wrote, and
// the SHA-256 of their plain content. They must never change.
func TestBlobsOfEveryFormatVersionOpenAndTakeEdits(t *testing.T) {
	s := newStore(t)
	for version := 1; version <= format.LastVersion; version++ {
		dir := filepath.Join("testdata", fmt.Sprint("v", version))
		sums, err := os.ReadFile(filepath.Join(dir, "plain.sha256"))
		must(t, err)
		for line := range strings.Lines(string(sums)) {
			want, name, _ := strings.Cut(strings.TrimSpace(line), "  ")
			stored, err := os.ReadFile(filepath.Join(dir, name))
			must(t, err)
			plain, err := plainOf(s, stored)
			if got := fmt.Sprintf("%x", sha256.Sum256(plain)); err != nil || got != want {
				t.Fatalf("%s/%s: %v, SHA-256 %s", dir, name, err, got)
			}
			disk := newSimDisk(stored)
			f := openForWriting(t, s, disk, Policy{})
			write(t, f, []byte("edit"), 3)
			must(t, f.Close())
			wantPlain(t, s, disk, overwritten(plain, []byte("edit"), 3))
		}
	}
}
