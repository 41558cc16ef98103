package archive_test

import (
	"iter"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"lz78fs/internal/backing/backingtest"
)

// neededSyncs has each sync of the orders in docs/archive-design.md. site matches the functions that lead to it, outermost
// first. Without it, a power cut in the scene must show the harm.
var neededSyncs = []struct{ order, site, scene, harm string }{
	{"making an archive: its files", `Create .*fill`, "| archive b", "archive is missing"},
	{"making an archive: its name", `Create syncDir`, "| archive b", "archive is missing"},
	{"making an archive: its name, again", `begin syncDir`, "| archive b !Flock; archive c", "is lost"},

	{"marking: the listing", `mark enter`, "archive c; mkdir d | mv c d/c", "lacks this directory's listing"},
	{"marking: the directories above", `mark syncAbove`, "archive c | mkdir d; mv c d/c", "is lost"},
	{"marking: a marker", `mark .*writeMarker`, "archive c; mkdir d | mv c d/c", "is lost"},
	{"marking: the markers' names", `markParents mark settle`, "archive c | archive a/b/a", "is lost"},

	{"archiving: a bundle", `Flush .*complete`, "archive b | archive c", "bundle"},
	{"archiving: a bundle's name", `Flush flush syncNames`, "archive b | archive c", "bundle"},
	{"archiving: the name of a directory that goes", `addEntries syncDirs`, "archive-files a | mv a/b a/d; archive a/d", "markers are copies"},
	{"archiving: the entries", `addEntries commit`, "archive b | archive c", "is lost"},
	{"archiving: the loose names' going", `admit settle`, "archive c | archive a/a", "were one file"},

	{"hard links: the copy's name", `addEntries syncDirs`, "archive c | archive a/a", "no such file"},
	{"hard links: the runs", `dropCopies commit`, "archive c | archive a/a", "no such file"},

	{"making real: the edits", `makeReal enter`, "archive . | mv b d; mkdir d/d", "were one file"},
	{"making real: the attributes", `buildDir`, "archive . | mkdir b/d", "b has come back as .40700"},
	{"making real: the name", `markMade mark (syncAbove|settle)`, "archive a/b/c | mkdir a/b/c/d", "a/b/c is lost"},

	{"copying out: the blob", `prepareCopy finishFile`, "archive c | write c", "should be one of|damaged"},
	{"copying out: the edits", `copyOut enter`, "archive c | mv c d; write d", "were one file"},
	{"copying out: the name", `copyOut settle`, "archive c | write c", "is lost"},
	{"copying out with several names: the copy's name", `copyOut syncDir`, "archive a/a | write a/a", "no such file"},
	{"copying out with several names: the edit", `copyOut commit`, "archive a/a | write a/a", "should be one of"},

	{"a hidden entry: the edit", `Uncover syncNames`, "archive b; archive c !Unlink | mv c d", "were one file"},
	{"a dropped entry", `Uncover syncNames`, "archive c | mv c d; create c", "is lost"},
	{"a name in a real directory", `prepareToAdd syncDir`, "archive b/a | rm b/b; mv b/a b/b", "is lost"},

	{"a loose file over an archived one: the edits", `MoveLooseOver syncNames`, "archive b/a; archive b/b | mv b/a d; mv b/b b/a; mv c b/a", "is lost"},
	{"a loose file over an archived one: the name", `MoveLooseOver dropHidden syncDir`, "archive b/a | mv c b/a", "b/a is lost"},
	{"an archived file over a loose one: the path", `MoveOver syncAbove`, "archive b/a; archive c | mv b d; mv c d/b", "is lost"},
	{"an archived file over a loose one: the edit", `MoveOver commit`, "archive b/a | mv b/a c", "c is lost"},
	{"an archived file over a loose one: the name", `finishMove syncDir`, "archive b/a | mv b/a c", "is lost"},

	{"deleting a copy", `Release`, "archive a/a; write a/a | rm a/a; rm b/c; release", "no such file"},
	{"deleting the copies of what is restored", `sweepCopies`, "archive a/a | undo a/a; undo b/c", "no such file"},

	{"removing a directory: the empty listing", `unmark enter`, "mv c a/b/c/a; archive a/b/c/a | mv a/b/c/a d; rm a/b/c", "is lost"},
	{"removing a directory: the markers", `unmark settle`, "mv c a/b/c/a; archive a/b/c/a; rm a/b/c/a | rm a/b/c", "lacks this directory's listing"},
	{"removing a directory: the edit", `Empty end`, "mv c a/b/c/a; archive a/b/c/a; rm a/b/c/a; mkdir d; touch d | mv d a/b/c", "should be one of"},

	{"reclaiming: the new bundle", `Compact .*complete`, "archive .; rm c; release | archive .", "bundle"},
	{"reclaiming: its name", `Compact syncNames`, "archive .; rm c; release | archive .", "bundle"},
	{"reclaiming: the edit", `reclaim commit`, "archive .; rm c; release | archive .", "bundle"},

	{"restoring: the names of a copy", `nameCopies settle`, "archive a/a | undo a/a", "is lost"},
	{"deleting an archive: the markers", `Dissolve whileKeeping Dissolve syncDir`, "archive c | undo .", "archive is missing"},
	{"deleting an archive: its name", `removeRemains`, "archive c | undo .", "lz78fs has come back"},
}

func TestAPowerCutShowsEachSyncThatIsTakenOut(t *testing.T) {
	for _, needed := range neededSyncs {
		t.Run(needed.order, func(t *testing.T) {
			r, ops := stage(t, needed.scene)
			defer r.close()
			r.disk.SetLabel(callers)
			for _, o := range ops {
				r.must(r.do(o))
			}
			// The catalogue notes each sync in its header, and would take what is missing before that for damage.
			site := regexp.MustCompile(needed.site)
			isDropped := func(c backingtest.Change) bool { return c.Label != "" && site.MatchString(c.Label) }
			var seen []string
			for broken := range r.harmWithout(isDropped) {
				if seen = append(seen, broken.Error()); regexp.MustCompile(needed.harm).MatchString(broken.Error()) {
					return
				}
			}
			t.Errorf("no power cut shows %q without it; they show %q", needed.harm, slices.Compact(seen))
		})
	}
}

// harmWithout cuts the power before each later sync. The cut takes what the dropped syncs were for, and little else.
func (r *run) harmWithout(isDropped func(backingtest.Change) bool) iter.Seq[error] {
	return func(yield func(error) bool) {
		whole := r.disk.Record()
		record := whole.Without(isDropped)
		var dropped []backingtest.Change
		keepsOthers := func(c backingtest.Change) bool { return !slices.ContainsFunc(dropped, c.Meets) }
		keepsLater := func(c backingtest.Change) bool { return keepsOthers(c) || dropped[0].Precedes(c) }
		for at, c := range append(whole.Changes, backingtest.Change{Call: "Sync"}) {
			if len(dropped) > 0 && c.IsSync() {
				for _, keeps := range []func(backingtest.Change) bool{keepsOthers, keepsLater} {
					next, broken := r.cutPower(record, at, keeps)
					if next.close(); broken != nil && !yield(broken) {
						return
					}
				}
			}
			if isDropped(c) {
				dropped = append(dropped, c)
			}
		}
		if len(dropped) == 0 {
			r.t.Error("the scene has no such sync")
		}
	}
}

var archiveFunction = regexp.MustCompile(`(?m)^lz78fs/internal/archive(?:/bundle|/catalogue)?\.(?:\(\*?\w+\)\.|resolver\.)?(\w+)`)

// callers labels a sync, or the write by which the catalogue notes one, with the archive's functions that lead to it.
// The op's goroutine waits in those that have started the caller's.
func callers(call string) string {
	if call != "Sync" && call != "Pwrite" {
		return ""
	}
	dump := make([]byte, 256<<10)
	stacks := strings.Split(string(dump[:runtime.Stack(dump, call == "Sync")]), "\n\n")
	if call == "Pwrite" && !strings.Contains(stacks[0], "(*editLog).sync(") {
		return ""
	}
	var names []string
	for i, stack := range stacks {
		if i == 0 || strings.Contains(stack, "archive_test.op.run(") {
			for _, match := range archiveFunction.FindAllStringSubmatch(stack, -1) {
				names = append(names, match[1])
			}
		}
	}
	slices.Reverse(names)
	return strings.Join(slices.Compact(names), " ")
}
