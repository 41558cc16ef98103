package tree

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// These are rough, in bytes, as measured on source and package trees.
const (
	// emptyArchiveSize is mostly the room that is set aside for edits.
	emptyArchiveSize = 144 << 10
	// catalogueCost is what a name takes in both copies of the catalogue, and trailerCost in its bundle's list and table.
	catalogueCost, trailerCost = 26, 20
)

// archiveSamples is how many chunks stand for an archive. They are large, and slow to encode.
const archiveSamples = 32

// Estimate does the work of Copy but for its writing, so it counts equal content once, and none that the
// archive has. It gives no figure for any codec of loose files. The destination may be empty, and need not exist.
func (how Importing) Estimate(ctx context.Context, source, destination string, observer Observer) (Estimate, error) {
	j, err := newImportJob(ctx, source, observer)
	if err != nil {
		return Estimate{}, err
	}
	defer j.close()
	j.unit = backing.AllocationUnit(cmp.Or(destination, source))
	var place *location
	if destination != "" {
		if place, err = archiveFor(destination, archive.Options{Store: j.store}); err != nil {
			return Estimate{}, err
		}
	}
	if place == nil {
		estimate, err := j.imagineArchive(how, nil, backing.File{})
		estimate.Archived += backing.RoundUp(emptyArchiveSize, j.unit)
		return estimate, err
	}
	estimate, err := j.imagineArchive(how, place, place.archive.Dir())
	return estimate, errors.Join(err, place.Close())
}

func (j *job) imagineArchive(how Importing, place *location, dir backing.File) (estimate Estimate, _ error) {
	policy, existing, err := how.policyIn(place)
	if err != nil {
		return estimate, err
	}
	parity := policy.Parity
	policy.Parity = store.Parity{}
	w, err := bundle.NewEstimator(j.ctx, dir, j.store, policy, existing)
	if err != nil {
		return estimate, err
	}
	defer w.Close()
	links := j.countLinks()
	j.observer.Begin(links.bytes)
	err = j.inBatches(func(e entry) (*arrival, error) {
		if estimate.Archived += catalogueCost; e.isRegular() {
			return &arrival{entry: e}, nil
		}
		return nil, nil
	}, func(batch []*arrival) error {
		for _, file := range batch {
			if err := cmp.Or(j.ctx.Err(), j.failUnlessFatal(file.path, j.imagineFile(w, &links, file))); err != nil {
				return err
			}
		}
		bundles, err := w.Flush()
		for _, info := range bundles {
			estimate.addBundle(info.Stored, parity, j.unit)
		}
		return err
	})
	estimate.Now, estimate.Failed = links.diskBytes, int64(len(j.failures))
	return estimate, err
}

func (j *job) imagineFile(w *bundle.Writer, links *linkedFiles, file *arrival) error {
	hint := file.id()
	defer links.pass(hint)
	if j.firstNameOf(links, file.entry) != nil {
		return nil
	}
	links.remember(hint, &firstName{path: file.path, spare: uint32(file.stat.Nlink) - 1})
	src, err := j.openFile(file.entry)
	if err != nil {
		return err
	}
	defer src.Close()
	err = j.addContent(w, file.path, file, src, &meter{observer: j.observer, share: file.stat.Size})
	file.runs = nil
	return err
}

func (e *Estimate) addBundle(stored int64, parity store.Parity, unit int64) {
	sealed := backing.RoundUp(stored+parity.Cost(stored), unit)
	e.Archived += sealed
	e.ArchivedParity += sealed - backing.RoundUp(stored, unit)
}

// sampleArchive takes the files' data as one stream, and encodes chunks of it that are evenly spread.
// What it cannot read it leaves out, as the samples of loose files report that.
func (j *job) sampleArchive(found inventory, policy store.Policy) (size, parity int64) {
	chunkSize := int64(cmp.Or(policy.ChunkSize, store.MaxChunkSize))
	stride := max(min(found.bytes, found.diskBytes)/archiveSamples, chunkSize)
	var plain, stored atomic.Int64
	var encoders errgroup.Group
	encoders.SetLimit(runtime.GOMAXPROCS(0))
	encode := func(chunk []byte) {
		encoders.Go(func() error {
			plain.Add(int64(len(chunk)))
			stored.Add(int64(j.store.StoredLength(chunk, policy.Codec)))
			return nil
		})
	}
	var chunk []byte
	var names, total, sample int64 // total is how much of the stream lies before a file
	for e := range j.walk(func(string, error) {}) {
		if names++; !e.isRegular() || e.linked() && len(found.links[e.id()]) > 0 && found.links[e.id()][0] != e.path {
			continue
		}
		length := min(e.stat.Size, e.diskBytes())
		for at := max(sample*stride, total); at < total+length && j.ctx.Err() == nil; at = sample * stride {
			end := min(sample*stride+chunkSize, total+length)
			chunk = j.appendData(chunk, e, float64(at-total)/float64(length), end-at)
			if end < sample*stride+chunkSize {
				break
			}
			encode(chunk)
			chunk, sample = nil, sample+1
		}
		total += length
	}
	if len(chunk) > 0 {
		encode(chunk)
	}
	_ = encoders.Wait() // none fails
	var estimate Estimate
	estimate.addBundle(int64(float64(total)*float64(stored.Load())/float64(max(plain.Load(), 1)))+names*trailerCost, policy.Parity, j.unit)
	return estimate.Archived + backing.RoundUp(emptyArchiveSize+names*catalogueCost, j.unit), estimate.ArchivedParity
}

// appendData reads up to length bytes, from the first data after a fraction of a file.
func (j *job) appendData(chunk []byte, e entry, fraction float64, length int64) []byte {
	f, err := j.openFile(e)
	if err != nil {
		return chunk
	}
	defer f.Close()
	plain := plainContent{f, e.stat.Size}
	offset, found, _ := plain.NextData(int64(fraction * float64(plain.size)))
	if !found {
		offset, _, _ = plain.NextData(0)
	}
	data := make([]byte, length)
	n, _ := f.ReadAt(data, offset)
	return append(chunk, data[:n]...)
}
