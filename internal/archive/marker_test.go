package archive_test

import (
	"errors"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
)

// put writes a real file as another program would.
func (r *run) put(path string, content []byte) {
	r.t.Helper()
	r.must(r.root.With(path, unix.O_WRONLY|unix.O_CREAT|unix.O_TRUNC, func(f backing.File) error {
		_, err := f.WriteAt(content, 0)
		return err
	}))
}

func (r *run) putMarkers(dir string, content []byte) {
	for _, name := range r.archive.MarkerNames() {
		r.put(dir+"/"+name, content)
	}
}

func TestAMarkerCountsOnlyWhereItBelongs(t *testing.T) {
	r := newRun(t).play("archive a/b; archive b/a; mkdir d")
	defer r.close()
	marked, archived, id := r.tree()["b"].Dir.Listing, r.tree()["a/b"].Dir.Listing, r.archive.ID()
	for what, test := range map[string]struct {
		content []byte
		want    string
	}{
		"a copy":                  {archive.ForgeMarker(id, marked), `copies of those in "b"`},
		"a copy of the top's":     {archive.ForgeMarker(id, archive.TopListing), `copies of those in "."`},
		"an archived directory's": {archive.ForgeMarker(id, archived), "copies of those in"},
		"another archive's":       {archive.ForgeMarker(id+1, marked), "archive is missing"},
		"an unknown listing's":    {archive.ForgeMarker(id, 999), "lacks this directory's listing"},
		"one that is cut short":   {archive.ForgeMarker(id, marked)[:20], "fails its checksum"},
	} {
		r.putMarkers("d", test.content)
		if _, err := r.archive.Resolve("d"); !errors.Is(err, unix.EIO) || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%s gives %v", what, err)
		}
		if d, err := r.archive.Resolve("b"); err != nil || d.Listing != marked {
			t.Errorf("beside %s, the original is %+v: %v", what, d, err)
		}
	}
}

func TestMarkersFollowADirectoryThatAnotherProgramHasMoved(t *testing.T) {
	r := newRun(t).play("archive b/a")
	defer r.close()
	r.must(r.root.Rename("b", "a/d"))
	tree, err := r.read()
	r.must(errors.Join(err, op{verb: "mv", path: "b", to: "a/d"}.expect(r.tree()).Compare(tree)))
}

func TestEitherMarkerIsEnoughAndAJobMendsTheOther(t *testing.T) {
	r := newRun(t).play("archive b/a")
	defer r.close()
	for _, name := range r.archive.MarkerNames() {
		r.put("b/"+name, []byte("damaged"))
		r.play("archive b/a")
	}
}

func TestAMarkerOfAnotherUserDoesNotCount(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can make another user's file")
	}
	r := newRun(t).play("archive b/a")
	defer r.close()
	for _, name := range r.archive.MarkerNames() {
		r.must(r.root.With("b/"+name, unix.O_PATH, func(f backing.File) error { return f.Chown(stranger, stranger) }))
	}
	if _, err := r.archive.Resolve("b"); !errors.Is(err, archive.ErrDamaged) {
		t.Errorf("it gives %v", err)
	}
}

func TestAMarkerWithoutItsArchiveIsRefusedAndAUsersFileIsNot(t *testing.T) {
	const name = ".lz78fs-marker.000000000000004e.a"
	r := newRun(t).play("create " + name)
	defer r.close()
	r.must(archive.RefuseStray(r.disk.Dir, name))
	r.put(name, archive.ForgeMarker(78, 2))
	if _, err := archive.Create(r.disk.Dir, r.options()); !errors.Is(err, archive.ErrNoArchive) {
		t.Errorf("making an archive beside it gives %v", err)
	}
}

func TestNamesIgnoreCapitalsWhereTheFilesystemDoes(t *testing.T) {
	r := newRun(t).play("create Straße; archive .")
	defer r.close()
	top := func(name string) archive.Place {
		return archive.Place{Directory: archive.TopDirectory, Path: ".", Name: name}
	}
	lookUp := func(name string) *archive.Entry {
		e, err := r.archive.LookUp(archive.TopListing, name)
		r.must(err)
		return e
	}
	if lookUp("C") != nil {
		t.Error("a filesystem that tells capitals apart finds C")
	}
	// That is how the archive tells.
	r.put(archive.DirName+"/EDITS.A", nil)
	r.must(r.reopen())
	for name, want := range map[string]string{"C": "c", "c. ": "c", "STRAßE": "Straße"} {
		if e := lookUp(name); e == nil || e.Name != want {
			t.Errorf("%q finds %+v", name, e)
		}
	}
	if err := r.archive.Link(lookUp("c"), top("straße")); !errors.Is(err, unix.EEXIST) {
		t.Errorf("a link to a taken name gives %v", err)
	}
	if !r.archive.Hides(archive.TopDirectory, ".LZ78FS") || r.archive.MayHold(strings.ToUpper(r.archive.MarkerNames()[0])) {
		t.Error("the archive's own names are free in capitals")
	}
	r.must(r.archive.Move(lookUp("c"), top("c"), top("C")))
	if e := lookUp("c"); e == nil || e.Name != "C" || e.Links != 1 {
		t.Errorf("after a change of capitals, it is %+v", e)
	}
	r.must(r.archive.Remove(top("STRAßE"), lookUp("STRAßE")))
	if isClear, err := r.archive.IsClear(top("straße")); isClear || err != nil || lookUp("Straße") != nil {
		t.Errorf("a name whose entry has just gone is clear: %t, %v", isClear, err)
	}
}
