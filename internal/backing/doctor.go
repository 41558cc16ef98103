package backing

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// Report is what Diagnose found.
type Report struct {
	Filesystem     string `json:"filesystem"`
	AllocationUnit int64  `json:"allocation_unit"`
	// TimeStep is 0 if times cannot be set.
	TimeStep time.Duration `json:"time_step_ns"`
	// Features lacks "owners" unless root asks.
	Features map[string]bool `json:"features"`
	// Unavailable names, for people, what will not work in a mount.
	Unavailable []string           `json:"unavailable"`
	Promises    map[string]Promise `json:"promises"`
}

// Promise says whether one of lz78fs's promises holds, and if not, why.
type Promise struct {
	Holds  bool   `json:"holds"`
	Reason string `json:"reason,omitempty"`
}

// Diagnose tries what the filesystem of dir can do, in a directory of its own that it then removes.
func Diagnose(dir string) (report Report, err error) {
	before, err := os.Stat(dir)
	if err != nil {
		return report, err
	}
	work, err := os.MkdirTemp(dir, ".lz78fs-doctor.")
	if err != nil {
		return report, fmt.Errorf("%s: making a directory to try things in: %w", dir, errors.Unwrap(err))
	}
	defer func() {
		err = errors.Join(err, removeAll(work))
		var st unix.Stat_t
		if unix.Stat(dir, &st) == nil {
			_ = os.Chtimes(dir, time.Unix(st.Atim.Unix()), before.ModTime()) // only its owner may
		}
	}()
	mount := MountOf(dir)
	report = Report{Filesystem: mount.Type, AllocationUnit: AllocationUnit(dir), Features: map[string]bool{}, Unavailable: []string{}}
	for _, t := range trials {
		if t.name == "owners" && os.Geteuid() != 0 {
			continue
		}
		if report.Features[t.name], err = t.run(filepath.Join(work, t.name)); err != nil {
			return report, fmt.Errorf("%s: making a file to try things on: %w", dir, err)
		}
		if !report.Features[t.name] && t.without != "" {
			report.Unavailable = append(report.Unavailable, t.without)
		}
	}
	if report.TimeStep = timeStep(work); report.TimeStep == 0 {
		report.Unavailable = append(report.Unavailable, "setting times")
	}
	report.Promises = promises(mount, report.Features)
	return report, nil
}

func (t trial) run(dir string) (bool, error) {
	if err := os.Mkdir(dir, 0o700); err != nil {
		return false, err
	}
	f, err := os.OpenFile(dir+"/f", os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return false, err
	}
	defer func() { _ = f.Close() }() // it is about to be deleted
	if _, err := f.WriteString(sampleText); err != nil {
		return false, err
	}
	return t.try(f, dir), nil
}

// removeAll outwaits the hidden names that files keep until their close has reached the server.
func removeAll(dir string) (err error) {
	Retry(5*time.Second, func() bool {
		err = os.RemoveAll(dir)
		return err == nil
	})
	return err
}

func promises(m Mount, can map[string]bool) map[string]Promise {
	unless := func(lack bool, reason string) string {
		if lack {
			return reason
		}
		return ""
	}
	promise := func(reasons ...string) Promise {
		reason := cmp.Or(reasons...)
		return Promise{reason == "", reason}
	}
	noOverwrite := unless(!can["overwrite"], "a file cannot be changed in place")
	return map[string]Promise{
		"close":  promise(noOverwrite),
		"fsync":  promise(noOverwrite, unless(!can["fsync"], "fsync fails"), unless(m.InMemory(), m.Type+" lives in memory"), m.PowerCutRisk()),
		"shared": promise(noOverwrite, unless(!can["locks"], "there are no locks, so nothing stops a second mount either"), m.SharingRisk()),
	}
}
