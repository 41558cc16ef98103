package tree

import (
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"lz78fs/store"
)

// contents reads all that the working directory holds, which must be files.
func contents(t *testing.T) map[string]string {
	t.Helper()
	names, err := filepath.Glob("*")
	must(t, err)
	files := map[string]string{}
	for _, name := range names {
		content, err := os.ReadFile(name)
		must(t, err)
		files[name] = string(content)
	}
	return files
}

func requireContents(t *testing.T, want map[string]string) {
	t.Helper()
	if got := contents(t); !maps.Equal(got, want) {
		t.Errorf("the tree holds %q, and not %q", got, want)
	}
}

func blobOf(t *testing.T, content string) string {
	t.Helper()
	plant(t, map[string]string{"f": content})
	_, err := PackInPlace(t.Context(), ".", store.Policy{}, ConvertEncoded, strictObserver{t})
	must(t, err)
	return contents(t)["f"]
}

func TestUndoingAPackSparesTheUsersOwnBlobs(t *testing.T) {
	own := blobOf(t, "the user's own")
	files := map[string]string{"a": own, "b": own, "plain": "not reached", "unreached": own}
	for _, encoded := range []Encoded{AskEncoded, KeepEncoded, ConvertEncoded} {
		for renames := range 3 {
			plant(t, files)
			must(t, errors.Join(os.Remove("b"), os.Link("a", "b")))
			interruptedPack(t, ".", []string{"a", "b"}, renames)
			_, err := UnpackInPlace(t.Context(), ".", encoded, &noteTaker{strictObserver: strictObserver{t}})
			must(t, err)
			requireContents(t, files)
		}
	}
}

// canceller stops a job when it has finished its first file.
type canceller struct {
	noteTaker
	cancel context.CancelFunc
}

func (c *canceller) Advance(int64) { c.cancel() }

func TestChangingOnesMindAgainAndAgain(t *testing.T) {
	own := blobOf(t, "the user's own")
	files := map[string]string{"plain": "plain"}
	for name := 'A'; name <= 'Z'; name++ {
		files[string(name)] = own
	}
	plant(t, files)
	interruptedPack(t, ".", []string{"A"}, 1)
	for range 3 {
		for _, job := range []func(context.Context, Observer) (Summary, error){
			func(ctx context.Context, o Observer) (Summary, error) {
				return PackInPlace(ctx, ".", store.Policy{}, ConvertEncoded, o)
			},
			func(ctx context.Context, o Observer) (Summary, error) { return UnpackInPlace(ctx, ".", AskEncoded, o) },
		} {
			ctx, cancel := context.WithCancel(t.Context())
			if _, err := job(ctx, &canceller{noteTaker{strictObserver: strictObserver{t}}, cancel}); !errors.Is(err, context.Canceled) {
				t.Fatalf("the job ended with %v", err)
			}
		}
	}
	finishPack(t, files)
}

func TestTheLeastRoomThatAJobNeeds(t *testing.T) {
	for _, c := range []struct {
		beforeAndAfter [][2]int64
		want           int64
	}{
		{nil, 0},
		{[][2]int64{{5, 12}}, 12},
		{[][2]int64{{5, 12}, {1, 1}}, 12},
		{[][2]int64{{2, 10}, {3, 10}}, 17},
		{[][2]int64{{5, 12}, {4, 1}}, 9},
	} {
		var d spaceNeed
		for _, file := range c.beforeAndAfter {
			d.add(file[0], file[1])
		}
		if got := d.least(); got != c.want {
			t.Errorf("%v needs %d, and not %d", c.beforeAndAfter, c.want, got)
		}
	}
}

func TestOnlyNeedlessRecordsAreDropped(t *testing.T) {
	own := blobOf(t, "the user's own")
	plant(t, map[string]string{"own": own, "stored": own, "plain": "plain"})
	j, err := newJob(t.Context(), ".", strictObserver{t})
	must(t, err)
	defer j.close()
	r := replacer{job: j, journal: &journal{}}
	replace := func(name string) record { return record{Replace: &replacement{Paths: [][]byte{[]byte(name)}}} }
	cancel, undo := record{Cancel: []byte("stored")}, record{Replace: &replacement{Undo: true}}
	for i, c := range []struct {
		records []record
		dropped int
	}{
		{[]record{replace("plain"), replace("own"), replace("plain"), {Dir: &savedDir{}}}, 2},
		{[]record{replace("plain"), replace("stored"), replace("plain"), cancel}, 3},
		{[]record{replace("stored"), replace("own"), cancel, replace("plain")}, 1},
		{[]record{replace("plain"), undo}, 0},
	} {
		if got := len(r.needlessTail(c.records)); got != c.dropped {
			t.Errorf("case %d drops %d records, and not %d", i, got, c.dropped)
		}
	}
}
