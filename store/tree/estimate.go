package tree

import (
	"cmp"
	"context"
	"errors"
	"io"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

const (
	estimateSamples = 1024
	// blobHeader is what a blob takes beyond its records.
	blobHeader = 72
)

// Estimate is the disk space that a tree's regular files take, and would take once packed.
type Estimate struct {
	Now    int64
	Packed []int64 // for each codec asked about
	Parity []int64 // the part of each that is parity
	// Archived is what they would add to an archive, and ArchivedParity the part of it that is parity.
	Archived, ArchivedParity int64
	Samples                  int
	Failed                   int64
}

// EstimatePack encodes chunks picked evenly across a tree's disk space. It changes nothing.
func EstimatePack(ctx context.Context, source string, codecs []store.Codec, chunkSize int, observer Observer) (Estimate, error) {
	return EstimatePackInto(ctx, source, source, codecs, store.Policy{ChunkSize: chunkSize}, observer)
}

// EstimatePackInto is EstimatePack for a backing directory, which need not exist, on another filesystem. It counts the policy's parity, and ignores its codec.
func EstimatePackInto(ctx context.Context, source, destination string, codecs []store.Codec, policy store.Policy, observer Observer) (Estimate, error) {
	return Packing{Policy: policy}.Estimate(ctx, source, destination, codecs, observer)
}

// Estimate is EstimatePackInto.
func (how Packing) Estimate(ctx context.Context, source, destination string, codecs []store.Codec, observer Observer) (Estimate, error) {
	return how.estimate(ctx, source, destination, codecs, nil, observer)
}

// EstimateBeside is Estimate, and also samples an archive with its own policy. It takes no content for equal.
func (how Packing) EstimateBeside(ctx context.Context, source, destination string, codecs []store.Codec, archived store.Policy, observer Observer) (Estimate, error) {
	return how.estimate(ctx, source, destination, codecs, &archived, observer)
}

func (how Packing) estimate(ctx context.Context, source, destination string, codecs []store.Codec, archived *store.Policy, observer Observer) (Estimate, error) {
	j, err := newJob(ctx, source, observer)
	if err != nil {
		return Estimate{}, err
	}
	defer j.close()
	found := j.takeInventory(nil)
	j.unit = backing.AllocationUnit(destination)
	e := estimator{job: j, how: how, codecs: codecs, chunkSize: int64(cmp.Or(how.ChunkSize, store.DefaultChunkSize))}
	e.ratios, e.parityRatios = make([]float64, len(codecs)), make([]float64, len(codecs))
	stride := max(found.diskBytes/estimateSamples, blockSize)
	observer.Begin(found.diskBytes)
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	next := stride / 2 // the next sample's distance into the current file
	for file := range j.walk(j.fail) {
		if !file.isRegular() || file.linked() && len(found.links[file.id()]) > 0 && found.links[file.id()][0] != file.path {
			continue
		}
		for ; next < file.diskBytes() && ctx.Err() == nil; next += stride {
			fraction := float64(next) / float64(file.diskBytes())
			group.Go(func() error {
				j.fail(file.path, e.sample(file, fraction))
				observer.Advance(stride)
				return nil
			})
		}
		next -= file.diskBytes()
	}
	_ = group.Wait() // failures went to j.fail
	result := Estimate{Now: found.diskBytes, Samples: e.samples, Failed: int64(len(j.failures))}
	scale := float64(found.diskBytes) / float64(max(e.samples, 1))
	for i, sum := range e.ratios {
		result.Packed, result.Parity = append(result.Packed, int64((sum+e.parityRatios[i])*scale)), append(result.Parity, int64(e.parityRatios[i]*scale))
	}
	if archived != nil {
		result.Archived, result.ArchivedParity = j.sampleArchive(found, *archived)
	}
	if i := slices.Index(codecs, how.Codec); i >= 0 {
		j.seals.cost.Store(result.Parity[i])
		j.seals.asked.Store(shareOf(how.Parity, result.Packed[i]-result.Parity[i]))
		j.warnOfSeals(result.Packed[i])
	}
	return result, ctx.Err()
}

type estimator struct {
	*job
	codecs    []store.Codec
	chunkSize int64
	how       Packing

	sumsMu               sync.Mutex
	ratios, parityRatios []float64 // sums over the samples
	samples              int
}

func (e *estimator) sample(file entry, fraction float64) error {
	f, err := e.openFile(file)
	if err != nil {
		return err
	}
	defer f.Close()
	plain := plainContent{f, file.stat.Size}
	offset, found, _ := plain.NextData(int64(fraction * float64(plain.size)))
	if !found {
		offset, _, _ = plain.NextData(0)
	}
	chunk := make([]byte, e.chunkSize)
	n, err := plain.ReadAt(chunk, offset-offset%e.chunkSize)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	ratios, parityRatios := make([]float64, len(e.codecs)), make([]float64, len(e.codecs))
	for i, codec := range e.codecs {
		stored := e.store.StoredLength(chunk[:n], codec)
		length := int64(float64(stored)/float64(max(n, 1))*float64(min(plain.size, file.diskBytes()))) + blobHeader
		parityRatios[i] = float64(backing.RoundUp(length+e.how.policyFor(plain.size).Parity.Cost(length), e.unit)-backing.RoundUp(length, e.unit)) / float64(file.diskBytes())
		if plain.size <= e.chunkSize && n > 0 {
			// Whole blocks matter to a small file.
			ratios[i] = float64(backing.RoundUp(int64(blobHeader+stored), e.unit)) / float64(file.diskBytes())
		} else if n > 0 {
			ratios[i] = e.wholeFile(float64(stored)/float64(n), file)
		}
	}
	e.sumsMu.Lock()
	defer e.sumsMu.Unlock()
	e.samples++
	for i, ratio := range ratios {
		e.ratios[i] += ratio
		e.parityRatios[i] += parityRatios[i]
	}
	return nil
}

// wholeFile turns a chunk's ratio into that of its file's disk space, whose last unit is half used on average.
func (e *estimator) wholeFile(ratio float64, file entry) float64 {
	stored := ratio * float64(min(file.stat.Size, file.diskBytes()))
	return max(stored+float64(e.unit)/2, float64(e.unit)) / float64(file.diskBytes())
}
