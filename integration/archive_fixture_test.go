package integration

import "testing"

// testdata/v3 holds a backing directory that a build of format version 3 wrote, and what its mount showed. They must never change.
// It has folded and unfolded edits, a sealed and compacted bundle, markers, a copy, and a file whose runs have their own record.
func TestAnArchiveOfFormatVersion3OpensAndTakesEdits(t *testing.T) {
	t.Parallel()
	needPrograms(t, "getfattr")
	b := newBox(t).withoutRaceDetector()
	fixture := repository(t) + "/integration/testdata/v3"
	b.sh(`mkdir backing; tar -C backing -xpf ` + fixture + `/backing.tar.gz; zcat ` + fixture + `/manifest.gz >want`)
	b.mount()
	// Owners are left out, as only root could restore those of the loose files.
	const isAsWritten = `diff -a want <(manifest mnt | sed -E 's/ [0-9]+:[0-9]+ / /')`
	b.verify(isAsWritten)
	b.sh(`lz78fs archive --undo mnt; same "$(find backing -name '.lz78fs*')" ''`)
	b.verify(isAsWritten)
}
