package bundle

import (
	"bytes"
	"runtime"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"lz78fs/store"
)

// Roughly what a blob's header and index take, and its index for each chunk.
const blobOverhead, chunkOverhead = 128, 16

// estimate is an output that only encodes, to learn the size.
type estimate struct {
	store    *store.Store
	policy   store.Policy
	number   uint64
	encoders errgroup.Group
	stored   atomic.Int64
}

func newEstimate(s *store.Store, policy store.Policy, number uint64) *estimate {
	e := &estimate{store: s, policy: policy, number: number}
	e.encoders.SetLimit(runtime.GOMAXPROCS(0))
	return e
}

func (e *estimate) writeAt(p []byte, _ int64) error {
	for chunk := range slices.Chunk(p, e.policy.ChunkSize) {
		chunk = bytes.Clone(chunk)
		e.encoders.Go(func() error {
			e.stored.Add(int64(e.store.StoredLength(chunk, e.policy.Codec)) + chunkOverhead)
			return nil
		})
	}
	return nil
}

func (e *estimate) complete() (Info, error) {
	err := e.encoders.Wait()
	stored := e.stored.Load() + blobOverhead
	return Info{Number: e.number, Stored: stored + e.policy.Parity.Cost(stored)}, err
}

func (e *estimate) discard() { _ = e.encoders.Wait() }
