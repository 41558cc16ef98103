package tree

import (
	"bytes"
	"errors"
	"os"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// wholeFileAhead is the largest plain size that is decoded before its turn.
const wholeFileAhead = 256 << 10

// looseSource is the content of a loose blob, as of one commit.
type looseSource struct {
	bundle.Source
	digest uint64
	err    error
	// blob is nil once it is closed.
	blob *store.File
	file *handle
}

// inMemory is content without holes.
type inMemory struct{ *bytes.Reader }

func (m inMemory) NextData(from int64) (int64, bool, error) {
	return min(from, m.Size()), from < m.Size(), nil
}

func (j *job) openLoose(f *candidate) *looseSource {
	if j.source.IsEmpty(f.path, f.meter.share) {
		return &looseSource{Source: inMemory{bytes.NewReader(nil)}, digest: store.Info{}.Digest()}
	}
	opened, err := j.source.OpenToRead(f.path, f.isLinked)
	if errors.Is(err, os.ErrNotExist) {
		return &looseSource{err: archive.ErrChanged}
	} else if err != nil {
		return &looseSource{err: err}
	}
	s := &looseSource{file: &handle{File: opened, shown: j.source.Show(f.path)}}
	if s.blob, s.err = j.store.Open(s.file, store.FileOptions{OnHealed: j.noteHealed(s.file)}); s.err != nil {
		if now, err := j.source.StatCurrent(f.path); err != nil || now.Size != f.meter.share || errors.Is(s.err, store.ErrStale) {
			s.err = archive.ErrChanged
		}
		s.file.Close()
		return s
	}
	s.digest = s.blob.Info().Digest()
	if size := s.blob.Size(); size <= wholeFileAhead {
		if hole, err := s.blob.NextHole(0); err == nil && hole == size {
			plain := make([]byte, size)
			if size > 0 {
				_, err = s.blob.ReadAt(plain, 0)
			}
			s.Source, s.err = inMemory{bytes.NewReader(plain)}, s.finish(err)
			return s
		}
	}
	s.Source = blobContent{s.blob, s.blob.NewReader()}
	return s
}

// finish closes the blob. It takes the outcome of reading it, which means nothing if a writer has been at work.
func (s *looseSource) finish(err error) error {
	if s.blob == nil {
		return err
	}
	hasChanged := s.blob.Info().Digest() != s.digest || backing.IsOneOf(err, store.ErrStale)
	if err != nil && !hasChanged {
		now, probeErr := store.Probe(s.file)
		hasChanged = probeErr == nil && now.Digest() != s.digest
	}
	_ = s.blob.Close() // it was only read
	s.file.Close()
	if s.blob = nil; hasChanged {
		return archive.ErrChanged
	}
	return err
}
