package archive

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/backing"
)

// Action is what a Step does.
type Action int

const (
	// Start makes the archive if there is none. Whoever is given the step does that, with Create.
	Start Action = iota + 1
	// Begin comes once the job has LockJob, and before it builds anything. It deletes what a killed job has left.
	Begin
	// Admit records Bundles, and then archives Items.
	Admit
	// Restore makes Restores loose.
	Restore
	// Tidy mends the markers of Paths, children first, and takes them from a directory with no archived name.
	Tidy
	// Reclaim takes away the bundles of Drop, puts those of Bundles in place of their former versions, and drops the runs of Orphans.
	Reclaim
	// End deletes what the job has built in vain, and folds the edits.
	End
	// Heal writes again what is damaged of one copy of the catalogue or the edits.
	Heal
	// Dissolve deletes an empty archive.
	Dissolve
)

// A step has at most MaxItems items, restores or paths, and an item at most MaxPaths paths.
const MaxItems, MaxPaths = 1024, 4096

// Step is one change that a job asks for. It holds up a mount's users, so a job keeps it short.
type Step struct {
	Action Action
	// Sequence is that of the catalogue from which the job learnt of the bundles, or which it surveyed.
	Sequence uint64
	// Before, unless it is zero, leaves alone the Items that were modified since.
	Before        time.Time
	Bundles, Drop []bundle.Info
	Items         []Item
	Restores      []Restoring
	Paths         []string
	Orphans       []uint64
}

// Sequence counts the edits.
func (a *Archive) Sequence() uint64 { return a.catalogue.Sequence() }

// Take carries out a step, durably. It returns what became of each of its items, restores or paths: nil, ErrChanged or a failure.
func (a *Archive) Take(step Step) (results []error, err error) {
	switch {
	case !a.Writable:
		return nil, unix.EROFS
	case len(step.Items)+len(step.Restores)+len(step.Paths) > MaxItems:
		return nil, unix.E2BIG
	case step.Action == Dissolve:
		return nil, a.Dissolve()
	}
	c := a.newChange()
	switch step.Action {
	case Start:
	case Begin:
		err = a.begin()
	case Admit:
		results, err = c.admit(step)
	case Restore:
		results = c.restore(step.Restores)
		err = a.sweepCopies("/") // no unfinished copy has such a name
	case Tidy:
		for _, path := range step.Paths {
			results = append(results, c.tidy(path))
		}
	case Reclaim:
		err = a.reclaim(step)
	case End:
		err = a.end()
	case Heal:
		err = a.catalogue.Heal()
	default:
		err = fmt.Errorf("unknown step %d: %w", step.Action, unix.ENOTSUP)
	}
	return results, errors.Join(err, c.end())
}

// begin records that bundles may appear which the catalogue lacks. Without that record, such
// a bundle is no job's leftover, and may be all that is left of files: the catalogue may be from a backup.
// It syncs the top, as a kill in Create may have left the archive's own name unsynced.
func (a *Archive) begin() error {
	interrupted, err := a.catalogue.Get(jobKey)
	if err == nil {
		err = errors.Join(a.syncDir("."), a.sweepBundles(interrupted != nil), a.sweepCopies(jobPrefix))
	}
	b := a.newBatch()
	b.fail(err)
	b.set(jobKey, []byte{1})
	return b.apply()
}

func (a *Archive) end() error {
	b := a.newBatch()
	b.fail(errors.Join(a.sweepBundles(true), a.sweepCopies(jobPrefix)))
	b.set(jobKey, nil)
	if err := b.apply(); err != nil {
		return err
	}
	// A fold only saves space and time.
	if err := a.catalogue.Fold(); !backing.IsFull(err) {
		return err
	}
	return nil
}
