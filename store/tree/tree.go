// Package tree runs jobs over a whole backing directory, without FUSE: check,
// stats, pack, unpack, recompress and archive.
//
// Every job works on many files at once, carries on past a file that fails,
// and stops soon after its context ends. Pack and unpack build each file in
// a work directory, verify, sync and close it, and only then rename it into
// place. Recompress and repair write to the blob itself. An inode number is
// only ever a hint that two names are one file.
//
// The jobs that read a backing directory see its archives as a mount would. Each covers a domain of the tree.
//
// Each lock guards the fields that follow it in its type. Where two are held, replacer.dirsMu comes
// before journal.mu, and job.mu, which guards the failures and reports, comes last.
package tree

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"io/fs"
	"sync"
	"sync/atomic"
	"unicode/utf8"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// Observer follows a job. Its methods are called concurrently.
type Observer interface {
	// Begin gives the total that the calls to Advance will add up to. A job in two stages calls it for each.
	Begin(totalBytes int64)
	Advance(bytes int64)
	// Failed names a file that the job left as it was, or could not read.
	Failed(path string, err error)
	// Noted tells of something that is no failure but may be a surprise.
	Noted(path, note string)
}

// Summary counts the regular files of a job that converts.
type Summary struct {
	Converted, Skipped, Failed int64
	// Before and After are the disk space of the converted files.
	Before, After int64
}

// Name is a path in a form that JSON can carry.
type Name struct {
	Path string `json:"path"`
	// Base64 holds the exact bytes of a path that is not valid UTF-8.
	Base64 string `json:"path_base64,omitempty"`
}

func nameOf(path string) Name {
	if utf8.ValidString(path) {
		return Name{Path: path}
	}
	return Name{Path: path, Base64: base64.StdEncoding.EncodeToString([]byte(path))}
}

// Failure is a file that could not be read.
type Failure struct {
	Name
	Error string `json:"error"`
}

// job is what all jobs share.
type job struct {
	ctx      context.Context
	observer Observer
	store    *store.Store
	source   *treeRoot
	domains
	// readsBundled is set if the job reads archived files one by one, and not their bundles.
	readsBundled bool
	begun        sync.Once
	// unit is the multiple in which the job's files take space: those that it writes, if any.
	unit int64
	// isHarmless, if it is set, picks the failures that are worth only a note.
	isHarmless func(path string, err error) bool

	converted, skipped, before, after atomic.Int64
	seals                             sealCosts
	// buildBeside is set once a rename out of the work directory has been refused.
	buildBeside atomic.Bool

	mu       sync.Mutex
	failures []Failure
	noted    map[string]bool
}

func newJob(ctx context.Context, path string, observer Observer) (*job, error) {
	route := backing.RoutesOf(ctx).Tree
	source, err := openRoot(path, route)
	if err != nil {
		return nil, err
	}
	j := emptyJob(ctx, observer, store.Config{})
	j.source, j.unit = source, backing.AllocationUnit(cmp.Or(route, path))
	return j, nil
}

func emptyJob(ctx context.Context, observer Observer, config store.Config) *job {
	return &job{ctx: ctx, observer: observer, failures: []Failure{}, noted: map[string]bool{}, store: store.New(config)}
}

// announce gives the observer its total, unless it has one.
func (j *job) announce(totalBytes int64) { j.begun.Do(func() { j.observer.Begin(totalBytes) }) }

func (j *job) close() {
	for _, d := range j.met {
		d.close()
	}
	if j.store.Close(); j.source != nil {
		j.source.Close()
	}
}

func (j *job) fail(path string, err error) {
	if err == nil || j.ctx.Err() != nil && errors.Is(err, j.ctx.Err()) {
		return
	}
	if pathErr, ok := err.(*fs.PathError); ok { //nolint:errorlint // only the outermost repeats the path
		err = pathErr.Err
	}
	if j.isHarmless != nil && j.isHarmless(path, err) {
		j.observer.Noted(j.source.Show(path), "left as it was: "+err.Error())
		return
	}
	j.observer.Failed(j.source.Show(path), err)
	j.mu.Lock()
	defer j.mu.Unlock()
	j.failures = append(j.failures, Failure{nameOf(path), err.Error()})
}

// noteOnce is for what holds of a whole filesystem. It names the first file that it touches.
func (j *job) noteOnce(path, note string) {
	j.mu.Lock()
	again := j.noted[note]
	j.noted[note] = true
	j.mu.Unlock()
	if !again {
		j.observer.Noted(j.source.Show(path), note)
	}
}

func (j *job) summary() Summary {
	return Summary{j.converted.Load(), j.skipped.Load(), int64(len(j.failures)), j.before.Load(), j.after.Load()}
}

// meter spreads a file's share of the progress total over its work. The zero meter is silent.
type meter struct {
	observer        Observer
	share, reported int64
}

func (m *meter) add(bytes int64) {
	if bytes = min(bytes, m.share-m.reported); bytes > 0 {
		m.reported += bytes
		m.observer.Advance(bytes)
	}
}

func (m *meter) reach(fraction float64) { m.add(int64(fraction*float64(m.share)) - m.reported) }
