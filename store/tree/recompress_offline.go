package tree

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// Each large file in progress holds a chunk for every core, and a few of them keep all cores busy.
const largeFile, maxLargeFiles = 8 << 20, 4

// offlineRun rewrites the files of a backing directory that is not mounted, and the bundles of any.
type offlineRun struct {
	*recompressor
	largeSlots chan struct{}
	// metFullDisk has the paths whose next attempt goes without a note, which may take just the room that they lack.
	metFullDisk sync.Map

	// lostSeals keeps the work directory, for the next run to seal again what a failure has left unsealed.
	lostSeals atomic.Bool

	workMu sync.Mutex
	work   *workDir // made for the first note
}

func (r *recompressor) runOffline() error {
	locked := r.source
	if r.isUnreal {
		locked = r.outer.top
	}
	if err := locked.lock(); err != nil {
		return err
	}
	if err := r.clearEarlierRun(); err != nil {
		return err
	}
	run := r.newOfflineRun()
	found, bundles := r.survey()
	r.convertAll(found, firstBlock, func(file inode) error {
		return r.following(&file.entry, func() error { return run.recompress(file) })
	})
	run.recompressBundles(bundles)
	if run.work == nil || run.lostSeals.Load() {
		return r.ctx.Err()
	}
	return errors.Join(r.ctx.Err(), run.work.remove())
}

func (r *recompressor) newOfflineRun() *offlineRun {
	return &offlineRun{recompressor: r, largeSlots: make(chan struct{}, maxLargeFiles)}
}

func (r *offlineRun) makeWork() (err error) {
	r.workMu.Lock()
	defer r.workMu.Unlock()
	if r.work == nil {
		if r.work, err = r.source.makeWork(recompressJob); err == nil {
			err = r.source.SetModTime(".", r.work.topMtime)
		}
	}
	return err
}

// clearEarlierRun deals with the work directory of a recompress that was killed.
func (j *job) clearEarlierRun() error {
	left, err := j.source.claimWork()
	switch {
	case err != nil:
		return err
	case left.start != nil:
		return left.start.remove()
	case left.work == nil:
		return nil
	case left.work.kind != recompressJob:
		return left.work.unfinished()
	case !left.work.hasJournal():
		return left.work.applyNotes()
	}
	// The first release replaced files by copies, and may have stopped among the names of one file.
	r := newReplacer(j, plan{kind: recompressJob, views: conversion{from: asBlob, to: asBlob}})
	defer r.closeJournal()
	r.work = left.work
	if err := r.resume(); err != nil {
		return err
	}
	r.closeJournal()
	r.restoreDirs()
	return r.work.remove()
}

func (r *offlineRun) recompress(file inode) error {
	root, name := r.home(file.entry)
	if !file.isRegular() || file.isBundled() || root.IsEmpty(name, file.stat.Size) {
		return nil
	}
	listed := file.stat
	plan, passOver := r.lookAt(&file)
	if passOver {
		return nil
	}
	if err := root.requireSameMount(backing.Parent(name)); err != nil {
		return err
	}
	blob, err := r.openAndStat(&file.entry)
	if err != nil {
		return err
	}
	defer blob.Close()
	var info store.Info
	if unsure := r.readConsistently(file.entry, blob, func() bool {
		info, err = store.Probe(blob)
		return err == nil
	}); unsure != nil || err != nil {
		return cmp.Or(unsure, err)
	}
	endTurn, err := blob.AwaitRewriteTurn(r.ctx, info.Size())
	if err != nil {
		return err
	}
	defer endTurn()
	if info.Size() > largeFile {
		r.largeSlots <- struct{}{}
		defer func() { <-r.largeSlots }()
	}
	rewritten, err := r.rewrite(file, blob, listed)
	if rewritten {
		r.countRewritten(file, plan)
	} else if err == nil {
		r.skipped.Add(1)
	} else if backing.IsFull(err) {
		r.metFullDisk.Store(file.path, true)
	}
	return err
}

// rewrite closes the blob. listed are its attributes from before the job opened it.
func (r *offlineRun) rewrite(file inode, blob *handle, listed unix.Stat_t) (rewritten bool, err error) {
	writer, err := blob.OpenToWrite()
	if err != nil {
		return false, err
	}
	blob.Close()
	blob.File = writer
	// A mount on another host, or one that has another name of the file, holds this lock on what it is writing.
	// On SMB, it can also be held for a moment after its last use.
	lock, err := blob.Claim(backing.Claim{Holder: backing.ByJob, Kind: backing.Exclusive, Wait: backing.WriterWait})
	if err != nil {
		return false, err
	}
	defer lock.Release()
	keeper, err := lock.Keep(time.Time{}, false)
	if err != nil {
		return false, err
	}
	keeper.CorrectTime(&listed)
	parity := parityOf(writer)
	if r.Parity != nil {
		parity = store.Parity{} // the same command seals it again
	}
	removeNote := func() error { return nil }
	noted, canNote := r.pathForNote(file.entry)
	if _, full := r.metFullDisk.Load(file.path); !full && canNote {
		if err = r.makeWork(); err == nil {
			removeNote, err = r.work.leaveNote(noted, keeper, parity)
		}
	}
	if err != nil && !backing.IsFull(err) { // this job may be the way to make room
		return false, err
	}
	rewritten, err = r.store.Rewrite(r.ctx, keeper, store.FileOptions{OnHealed: r.noteHealed(blob)}, r.Goal, file.meter.reach)
	if lostSeal := err != nil && parity != (store.Parity{}) && parityOf(writer) != parity; lostSeal && !canNote {
		_, sealErr := r.store.Rewrite(context.WithoutCancel(r.ctx), keeper, store.FileOptions{}, store.Goal{Parity: &parity}, func(float64) {})
		err = errors.Join(err, sealErr)
	} else if lostSeal {
		r.lostSeals.Store(true)
		removeNote = func() error {
			keeper.Note.Close()
			return nil
		}
	}
	err = errors.Join(err, blob.Sync(true))
	lock.Release()
	blob.Close()
	if writer.WantsClosedFiles() { // a close can move the time
		root, name := r.home(file.entry)
		err = errors.Join(err, root.SetModTime(name, keeper.Kept.Mtim))
	}
	err = errors.Join(err, removeNote())
	return rewritten && err == nil, err
}

// pathForNote is false where no work directory can be made, or none can lead to the file.
func (r *offlineRun) pathForNote(file entry) (string, bool) {
	if file.stored == "" {
		return file.path, true
	}
	return file.domain.inJob(file.stored), r.Live == nil && file.domain.isWhole()
}
