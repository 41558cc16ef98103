package backingtest

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// play runs commands such as "mv a b". A write fills two sectors with its last word.
func play(t *testing.T, r *Recorder, script string) {
	t.Helper()
	root := backing.Root{Dir: r.Dir}
	for command := range strings.SplitSeq(script, "; ") {
		var err error
		switch w := strings.Fields(command); w[0] {
		case "mkdir":
			err = root.Mkdir(w[1], 0o700)
		case "write":
			err = root.With(w[1], unix.O_RDWR|unix.O_CREAT, func(f backing.File) error {
				_, err := f.WriteAt([]byte(strings.Repeat(w[2], 2*sectorSize)), 0)
				return err
			})
		case "ln":
			err = root.Link(w[1], w[2])
		case "mv":
			err = root.Rename(w[1], w[2])
		case "rm":
			err = root.Remove(w[1])
		case "fsync":
			err = root.With(w[1], unix.O_RDONLY, func(f backing.File) error { return f.Sync(true) })
		case "sync":
			err = r.Dir.SyncVolume()
		}
		if err != nil {
			t.Fatalf("%s: %v", command, err)
		}
	}
}

// show gives each path, with the first byte of each sector, and closes the disk.
func show(t *testing.T, r *Recorder) string {
	defer r.Close()
	var shown []string
	if err := filepath.WalkDir(r.Path, func(path string, entry os.DirEntry, err error) error {
		if name, ok := strings.CutPrefix(path, r.Path+"/"); ok && err == nil {
			content, _ := os.ReadFile(path) // a directory has none
			for sector := range slices.Chunk(content, sectorSize) {
				name += fmt.Sprintf(":%c", max(sector[0], '0'))
			}
			shown = append(shown, name)
		}
		return err
	}); err != nil {
		t.Fatal(err)
	}
	return strings.Join(shown, " ")
}

func TestAPowerCutLeavesJustWhatADiskCould(t *testing.T) {
	for script, want := range map[string][]string{
		"write a x; fsync a":                           {"", "a:x:x"},
		"write a x; fsync .":                           {"a", "a:0:x", "a:x", "a:x:x"},
		"write a x; sync; write a y":                   {"a:x:x", "a:x:y", "a:y:x", "a:y:y"},
		"write a x; sync; ln a b; rm a":                {"", "a:x:x", "a:x:x b:x:x", "b:x:x"},
		"write a x; sync; mv a b; mv b c":              {"a:x:x", "b:x:x", "c:x:x"},
		"write a x; sync; mkdir d; mv a d/a":           {"a:x:x", "a:x:x d", "d d/a:x:x"},
		"mkdir d; mkdir d/e; fsync d":                  {"", "d d/e"},
		"mkdir d; mkdir d/e; sync; mv d/e e; rm d":     {"d d/e", "d e", "e"},
		"mkdir d; mkdir e; sync; mv e d/e; fsync d":    {"d d/e"},
		"mkdir a; mkdir a/b; sync; mv a/b b; mv a b/a": {"a a/b", "a b", "b b/a"},
	} {
		r := NewRecorder(t)
		play(t, r, script)
		// A kill changes nothing about what a later power cut can take.
		killed := r.Record().Kill(t, len(r.Record().Changes))
		record, seen := killed.Record(), map[string]bool{}
		if got, want := show(t, killed), show(t, r); got != want {
			t.Errorf("%s: a kill leaves %q, not %q", script, got, want)
		}
		for seed := range uint64(60) {
			seen[show(t, record.PowerCut(t, len(record.Changes), Seeded(seed)))] = true
		}
		if got := slices.Sorted(maps.Keys(seen)); !slices.Equal(got, want) {
			t.Errorf("%s: power cuts leave %q, not %q", script, got, want)
		}
	}
}

func TestAFailedCallChangesNothingAndAShortWriteHalf(t *testing.T) {
	r := NewRecorder(t)
	stop := r.Fail(Faults[1], 0)
	if err := r.Dir.Mkdir("d", 0o700); !errors.Is(err, unix.ENOSPC) || stop() != "Mkdir" {
		t.Errorf("mkdir gave %v", err)
	}
	r.Fail(Faults[2], 0)
	play(t, r, "write a x")
	if got := show(t, r.Record().Kill(t, len(r.Record().Changes))); got != "a:x" {
		t.Errorf("the disk has %q", got)
	}
}
