//go:build backing

package integration

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"time"
)

// checkDoctor holds doctor's answers against what the cases showed on the bare filesystem.
func (m *machine) checkDoctor(fs filesystem, lacking []string) {
	var report struct {
		Unit     int64         `json:"allocation_unit"`
		TimeStep time.Duration `json:"time_step_ns"`
		Features map[string]bool
		Promises map[string]struct{ Holds bool }
	}
	must(m.t, json.Unmarshal([]byte(m.sh(`owner faults.sh examine`)), &report))
	for feature, name := range map[string]string{
		"overwrite": "edit", "locks": "locks", "hard_links": "hard_links", "symlinks": "symlinks", "special_files": "fifos", "modes": "modes",
		"xattrs": "xattrs", "acls": "acls", "case_sensitive": "case", "tmpfile": "tmpfile", "rename_exchange": "exchange", "punch_holes": "punch",
		"owners": "owners", "delete_open": "delete_unseen", "any_name": "any_name",
	} {
		said, answered := report.Features[feature]
		if works := !slices.Contains(lacking, name); said != works && (answered || feature != "owners") {
			m.t.Errorf("doctor says %s is %v", feature, said)
		}
	}
	if report.Features["large_files"] != (fs.name != "vfat") || !report.Promises["close"].Holds {
		m.t.Errorf("doctor says %+v", report)
	}

	// The files are those of the case "times", whose time ends in 8.987654321 seconds.
	blocks, seconds, _ := strings.Cut(m.sh(`stat -c '%b %.9Y' bare/control-cases/times/closed`), " ")
	kept, err := strconv.ParseInt(strings.Replace(seconds, ".", "", 1), 10, 64)
	if must(m.t, err); report.TimeStep <= 0 || kept != 1568020148_987654321/int64(report.TimeStep)*int64(report.TimeStep) {
		m.t.Errorf("doctor says times go in steps of %v, and the control kept %s", report.TimeStep, seconds)
	}
	// Less than a sector's worth is a small file kept in its inode, or a guess.
	if taken, err := strconv.ParseInt(blocks, 10, 64); err != nil || taken > 1 && taken*512 != report.Unit {
		m.t.Errorf("doctor says the allocation unit is %d, and a small file takes %s sectors", report.Unit, blocks)
	}
}
