package tree

import (
	"errors"
	"fmt"
	"os"

	"lz78fs/internal/archive"
	"lz78fs/store"
)

// archiveRun is one pass over the paths of one archive. The job's source is the archive's top.
type archiveRun struct {
	*archiveSession
	Archiving
	part   *archivePart
	report ArchiveReport
}

// lookAhead is the first pass, which changes nothing.
func (r *archiveRun) lookAhead() error {
	if err := r.source.halfConverted(); err != nil {
		return err
	} else if err := r.openArchive(false); err != nil {
		return err
	}
	w := r.newDirWalk()
	defer func() { r.part.inner = w.inner }()
	if _, err := w.descend("."); err != nil {
		return fmt.Errorf("%s: %w", r.source.Name(), err)
	} else if r.Undo {
		return r.measureUndo(w)
	}
	g, encoded := r.newGatherer(w, func(f *candidate) error {
		r.part.bytes, r.part.hasWork = r.part.bytes+f.meter.share, true
		return nil
	}), 0
	if r.archive == nil && r.live == nil {
		g.sample = func(e entry) bool {
			if r.isPlainFile(e) {
				r.part.plainFiles = append(r.part.plainFiles, e.path)
			} else {
				encoded++
			}
			return encoded+len(r.part.plainFiles) < plainSample
		}
	}
	err := g.gather()
	if encoded >= len(r.part.plainFiles) {
		r.part.plainFiles = nil
	}
	return err
}

// plainSample is how many files decide whether a directory is a backing directory.
// In any other, an archive would swallow the symlinks, the empty files and the empty directories.
const plainSample = 32

func (r *archiveRun) isPlainFile(e entry) bool {
	f, err := r.openFile(e)
	if err != nil {
		return false
	}
	defer f.Close()
	head, err := store.Head(f)
	return err == nil && len(head) > 0 && !store.LooksEncoded(head)
}

// run is the second pass.
func (r *archiveRun) run() error {
	for _, name := range r.part.plainFiles {
		r.fail(name, store.ErrNotBlob)
	}
	if len(r.part.plainFiles) > 0 {
		return fmt.Errorf("%s does not look like a backing directory, so nothing was archived; lz78fs pack --archive makes one", r.source.Name())
	}
	if r.live == nil && !r.DryRun {
		if err := r.clearEarlierRun(); err != nil {
			return err
		}
	}
	if err := r.openArchive(!r.DryRun); err != nil {
		return err
	} else if r.Undo {
		return r.undo()
	}
	isNew := r.archive == nil && r.part.hasWork && !r.DryRun
	if isNew {
		if err := r.startArchive(); err != nil {
			return err
		}
	}
	if r.DryRun {
		return r.archiveAll()
	} else if r.archive == nil { // this only says why nothing is archived; what has come since is for the next run
		return r.newGatherer(r.newDirWalk(), func(*candidate) error { return nil }).gather()
	}
	err := r.archiveAndReclaim()
	if !isNew {
		return err
	} else if r.isEmpty() {
		r.report.After = 0
		return errors.Join(err, r.dissolveIfEmpty())
	}
	r.noteNewArchive()
	return err
}

func (r *archiveRun) archiveAndReclaim() error {
	before := r.archiveSpace()
	err := r.asJob(func() error {
		if err := r.archiveAll(); err != nil {
			return err
		}
		return r.reclaim()
	})
	if r.report.Files+r.report.Directories > 0 {
		r.report.After = max(r.archiveSpace()-before+r.reclaimed, 0)
	}
	return err
}

func (r *archiveRun) archiveAll() error {
	w, b := r.newDirWalk(), archiver{archiveRun: r}
	defer b.closeWriter()
	if err := r.newGatherer(w, b.add).gather(); err != nil {
		return err
	} else if err := b.flush(); err != nil || r.DryRun {
		return err
	}
	return r.tidy(append(w.untidy, w.ancestors(false)...))
}

func (r *archiveRun) noteNewArchive() {
	note := "started an archive in " + r.archive.Name() + "; from now on, copy or mount this directory only as a whole"
	if top, err := r.source.stat("."); err == nil && r.live == nil && os.Geteuid() == 0 && top.stat.Uid != 0 {
		note += "; the archive is root's, so only root can mount it"
	}
	r.observer.Noted(r.source.Name(), note)
}

// dissolveIfEmpty takes all markers away first, also those outside the run's paths.
func (r *archiveRun) dissolveIfEmpty() error {
	if !r.isEmpty() || len(r.strayBundles()) > 0 {
		return nil
	}
	// A walk misses a directory that a user moves meanwhile. A listing that outlasts several has lost its directory.
	for walks := 0; walks == 0 || walks < maxAttempts && r.live != nil && r.hasRealDirs(); walks++ {
		w, failures := r.newDirWalk(), len(r.failures)
		w.visitReal(archive.Directory{}, ".")
		if err := errors.Join(r.tidy(w.untidy), r.ctx.Err()); err != nil || len(r.failures) > failures {
			return err
		}
	}
	if r.live != nil {
		if err := r.closeArchive(); err != nil {
			return err
		}
	}
	_, err := r.take(archive.Step{Action: archive.Dissolve})
	if errors.Is(err, archive.ErrNotEmpty) {
		r.observer.Noted(r.source.Name(), "its archive stays until the deleted files that are open have been closed; run this again then")
		return nil
	}
	return err
}
