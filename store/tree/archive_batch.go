package tree

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// archiver stores the candidates in bundles, a batch at a time, and has them admitted.
type archiver struct {
	*archiveRun
	batch      []*candidate
	batchBytes int64

	// writer has learnt of the archive's bundles at sequence.
	writer   *bundle.Writer
	sequence uint64
	ratio    bundleRatio
	// unrecorded are the bundles that the next step is to record.
	unrecorded []bundle.Info
	// isReclaimed says that no file has been archived since the last reclaiming.
	isReclaimed bool
}

func (a *archiver) add(f *candidate) error {
	// A directory stays with its last file, or it would have to be marked in between.
	if f.kind != unix.S_IFDIR && a.batchBytes >= batchBytes || len(a.batch) >= batchFiles {
		if err := a.flush(); err != nil {
			return err
		}
	}
	a.batch, a.batchBytes = append(a.batch, f), a.batchBytes+2*f.meter.share
	return nil
}

// hopelessSize is that of a blob for which a disk without room has none for any other.
const hopelessSize = 64 << 10

// flush takes fewer files at a time while the disk is full, since archiving those makes room for the rest.
func (a *archiver) flush() error {
	files := a.batch
	a.batch, a.batchBytes = nil, 0
	for count := len(files); len(files) > 0; {
		part := files[:min(count, len(files))]
		err := a.archivePart(part)
		if !isFullOrNil(err) {
			return err
		}
		count = 2 * len(part)
		if err != nil {
			mayHaveHelped := !a.isReclaimed
			if err := a.makeRoom(); err != nil {
				return err
			}
			if count = (len(part) + 1) / 2; len(part) == 1 && !mayHaveHelped {
				if part[0].meter.share <= hopelessSize {
					return fmt.Errorf("%w; make a little room, and the same command goes on", err)
				}
				a.settle(part[0], unix.ENOSPC)
			}
		}
		files = dropSettled(files, len(part), func(f *candidate) bool { return f.isSettled })
	}
	return nil
}

// makeRoom deletes what was built in vain. It reclaims too, as bundles may have been recorded for files that then stayed.
func (a *archiver) makeRoom() error {
	a.closeWriter()
	if _, err := a.take(archive.Step{Action: archive.Begin}); err != nil {
		return err
	}
	a.isReclaimed = true
	return a.reclaim()
}

func (a *archiver) closeWriter() {
	if a.writer != nil {
		a.writer.Close()
	}
	a.writer, a.unrecorded = nil, nil
}

func (a *archiver) archivePart(files []*candidate) (err error) {
	if a.writer == nil {
		if a.writer, a.sequence, a.ratio, err = a.newBundleWriter(a.Codec, a.Parity, a.DryRun); err != nil {
			return err
		}
	}
	regular := slices.DeleteFunc(slices.Clone(files), func(f *candidate) bool { return f.kind != unix.S_IFREG })
	err = openAhead(besideNamesakes(regular, func(f *candidate) string { return f.path }), a.openLoose, a.storeContent,
		func(s *looseSource) { _ = s.finish(nil) })
	if err == nil {
		a.unrecorded, err = a.writer.Flush()
	}
	if err != nil {
		return a.named(err)
	} else if len(a.unrecorded) > 0 {
		a.ratio = ratioOf(a.unrecorded)
	}
	files = slices.DeleteFunc(slices.Clone(files), func(f *candidate) bool { return f.isSettled })
	if a.DryRun {
		a.pretend(files)
		return nil
	} else if len(files) == 0 && len(a.unrecorded) > 0 {
		return a.admit(nil) // the writer may lead later files to them
	}
	return inSteps(a.archiveSession, files, (*candidate).stepBytes, a.admit)
}

func (a *archiver) storeContent(f *candidate, s *looseSource) error {
	if s.err != nil {
		a.settle(f, s.err)
		return a.ctx.Err()
	}
	done := int64(0)
	runs, _, err := a.writer.Add(f.path, s, func(bytes int64) {
		done += bytes
		f.meter.reach(float64(done) / float64(s.Size()))
	})
	f.Digest, f.Size, f.Runs = s.digest, s.Size(), runs
	if ofSource, ok := errors.AsType[*bundle.SourceError](err); ok {
		err = ofSource.Err
	} else if err != nil {
		_ = s.finish(nil)
		return err
	}
	if err = s.finish(err); err != nil {
		a.settle(f, err)
	}
	return nil
}

// stepBytes is about what it adds to a request.
func (f *candidate) stepBytes() int {
	const runBytes = 24
	bytes := runBytes * len(f.Runs)
	for _, path := range f.Paths {
		bytes += len(path)
	}
	return bytes
}

// admit leaves unsettled the files that met a full disk, and the directories that may hold them.
func (a *archiver) admit(files []*candidate) (full error) {
	step := archive.Step{Action: archive.Admit, Sequence: a.sequence, Before: a.Before, Bundles: a.unrecorded}
	for _, f := range files {
		f.Blocks = a.ratio.blocksOf(f.Runs)
		step.Items = append(step.Items, f.Item)
	}
	results, err := a.take(step)
	// One file can fail a whole step, as can the extended attributes of many.
	if isOfFiles := backing.IsOneOf(err, archive.ErrChanged, unix.E2BIG, unix.EMLINK, unix.EXDEV, unix.EPERM); isOfFiles && len(files) > 1 {
		if err := a.admit(files[:len(files)/2]); err != nil {
			return err
		}
		return a.admit(files[len(files)/2:])
	} else if isOfFiles && len(files) == 1 {
		a.settle(files[0], errors.Unwrap(err))
		return nil
	} else if err != nil {
		return err
	}
	a.unrecorded = nil
	for i, f := range files {
		if backing.IsFull(results[i]) {
			full = a.named(results[i])
		} else if results[i] == nil || f.kind != unix.S_IFDIR || full == nil {
			a.settle(f, results[i])
		}
	}
	return full
}

// settle counts what has become of a candidate.
func (a *archiver) settle(f *candidate, err error) {
	f.isSettled, f.Runs = true, nil
	f.meter.reach(1)
	names := int64(max(len(f.Paths), 1))
	switch {
	case err == nil && f.kind == unix.S_IFDIR:
		a.report.Directories++
		a.report.Before += f.diskBytes
	case err == nil:
		a.report.Files += names
		a.report.PlainBytes += f.Size
		a.report.Before += f.diskBytes
		a.isReclaimed = false
	case errors.Is(err, archive.ErrUnfit):
		a.report.Unfit += names
		a.noteOnce(f.path, err.Error())
	case !errors.Is(err, archive.ErrChanged):
		a.fail(f.path, err)
	case f.kind != unix.S_IFDIR: // a directory stays whenever something in it does
		a.report.InUse += names
	}
}

// catalogueBytes is about what a name takes in both copies of the catalogue.
const catalogueBytes = 48

func (a *archiver) pretend(files []*candidate) {
	for _, info := range a.unrecorded {
		a.report.After += backing.RoundUp(info.Stored, a.unit)
	}
	for _, f := range files {
		a.report.After += catalogueBytes * int64(len(f.Paths))
		a.settle(f, nil)
	}
}

// newBundleWriter also returns the catalogue's sequence at which it learnt of the bundles, and their ratio. With no archive, it must be an estimator.
func (s *archiveSession) newBundleWriter(codec *store.Codec, parity *store.Parity, isEstimator bool) (_ *bundle.Writer, sequence uint64, _ bundleRatio, err error) {
	var existing []bundle.Info
	var dir backing.File
	var policy store.Policy
	if s.archive != nil {
		dir, err = s.archive.Dir(), s.readingCurrent(func() (err error) {
			sequence = s.archive.Sequence()
			existing, err = s.archive.Bundles()
			return err
		})
	}
	if codec != nil {
		policy.Codec = *codec
	} else if err == nil {
		policy.Codec, err = store.ParseCodec("lz78:9")
	}
	if err != nil {
		return nil, 0, bundleRatio{}, err
	}
	if parity != nil {
		policy.Parity = *parity
	} else if len(existing) > 0 {
		policy.Parity = s.parityOfBundle(existing[len(existing)-1])
	}
	newWriter := bundle.NewWriter
	if isEstimator {
		newWriter = bundle.NewEstimator
	}
	w, err := newWriter(s.ctx, dir, s.store, policy, existing)
	return w, sequence, ratioOf(existing), s.named(err)
}

func (s *archiveSession) parityOfBundle(info bundle.Info) store.Parity {
	f, err := s.source.open(s.archive.Name()+"/"+info.Name(), unix.O_RDONLY)
	if err != nil {
		return store.Parity{}
	}
	defer f.Close()
	return parityOf(f.File)
}

// bundleRatio is how well some bundles have compressed.
type bundleRatio struct{ plain, stored int64 }

func ratioOf(bundles []bundle.Info) (r bundleRatio) {
	for _, info := range bundles {
		r.plain, r.stored = r.plain+info.Live, r.stored+info.Stored
	}
	return r
}

// blocksOf is a file's share of such bundles, in units of 512 bytes.
func (r bundleRatio) blocksOf(runs []bundle.Run) int64 {
	data := int64(0)
	for _, run := range runs {
		data += run.Length
	}
	if data > 0 && r.stored < r.plain {
		data = max(int64(float64(data)*float64(r.stored)/float64(r.plain)), 1)
	}
	return (data + 511) / 512
}
