package integration

import (
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// Archiving changes nothing in the model, so all other steps judge it.

const (
	archiveStep = "archive"
	// copiedOut counts the files that a step found archived and left loose.
	copiedOut = "copied out"
)

// tally counts, by step, the files that were archived when it came to them.
type tally struct {
	mu     sync.Mutex
	counts map[string]int
}

func (t *tally) add(what string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts[what]++
}

// isOnDisk looks beneath any share or pool, whose caches it must not disturb.
func (r *modelRun) isOnDisk(name string) bool {
	return slices.ContainsFunc(r.setup.disks, func(disk string) bool { return unix.Access(r.box.path(disk+"/backing/"+name), unix.F_OK) == nil })
}

// noteIfArchived needs the directory's lock.
func (a *actor) noteIfArchived(name string) {
	if a.foundArchived = a.archives && !a.isOnDisk(a.dir.names[0]+"/"+name); a.foundArchived {
		a.archived.add(*a.doing.Load())
	}
}

// archiveFlags favour the quick codecs.
func (a *actor) archiveFlags() []string {
	flags := []string{"archive", "--codec", pick(a.random, "none", "zstd:1", "zstd:1", "lz78:1"), "--parity", pick(a.random, "0", "0", "0", "5%")}
	switch a.random.IntN(8) {
	case 0:
		return append(flags, "--exclude", "n*"+pick(a.random, "[0-2]", "[3-5]", "[6-9]"))
	case 1:
		return append(flags, "--older-than", "1d") // which takes what touch has made old
	case 2:
		return []string{"archive", "--undo"}
	}
	return flags
}

// archiveSomething takes the mount, the directory or a file. A busy directory would seldom get archived, so it mostly keeps the other steps out.
func archiveSomething(a *actor) {
	if !a.archiving.TryLock() {
		return
	}
	defer a.archiving.Unlock()
	if a.random.IntN(4) == 0 {
		a.runJob(append(a.archiveFlags(), a.mount)...)
		return
	}
	lock := pick(a.random, sync.Locker(&a.dir.mu), sync.Locker(&a.dir.mu), a.dir.mu.RLocker())
	lock.Lock()
	defer lock.Unlock()
	if known := a.dir.knownNames(); len(known) > 0 {
		a.runJob(append(a.archiveFlags(), pick(a.random, a.mount, a.mount, a.path("."), a.path("."), a.path(pick(a.random, known...))))...)
	}
}

// archiveAll starts a round with everything archived.
func (a *actor) archiveAll(parity string) {
	if a.setup.hidesLinks {
		a.dropLinks()
	}
	a.remount(func() { a.fail(nil, a.program("archive", "--codec", "zstd:1", "--parity", parity, "bare/backing")) })
	for _, d := range a.allDirs {
		for _, name := range d.knownNames() {
			// A link count that mergerfs has cached can leave a file for the next run.
			if f := d.entries[name][0]; a.isOnDisk(d.names[0]+"/"+name) && !a.hasTwins(f) {
				a.fail(f, fmt.Errorf("%s/%s was not archived", d.names[0], name))
			}
		}
	}
}

// dropLinks leaves each file one name.
func (a *actor) dropLinks() {
	for _, a.dir = range a.allDirs {
		seen := map[*modelFile]bool{}
		for _, name := range a.dir.knownNames() {
			f := a.dir.entries[name][0]
			if seen[f] {
				f.lostName.Store(true)
				a.fail(f, unix.Unlink(a.path(name)))
				a.dir.point(name, nil, nil)
			}
			seen[f] = true
		}
	}
}

// undoAll must leave nothing of the archive.
func (a *actor) undoAll() {
	a.remount(func() {})
	a.fail(nil, a.program("archive", "--undo", a.mount))
	a.fail(nil, filepath.WalkDir(a.box.path("bare/backing"), func(name string, _ os.DirEntry, err error) error {
		if strings.HasPrefix(path.Base(name), ".lz78fs") {
			return fmt.Errorf("--undo has left %s", name)
		}
		return err
	}))
}

// damageArchive flips a byte of a bundle, sealed or not, and one of a file that the archive keeps twice.
func damageArchive(a *actor) {
	sealed := a.random.IntN(2) == 0
	a.archiveAll(map[bool]string{true: "5%", false: "0"}[sealed])
	a.remount(func() {
		for _, pattern := range []string{"*.bundle", pick(a.random, "*.catalogue.a", "*.catalogue.b")} {
			names, err := filepath.Glob(a.box.path("bare/backing/.lz78fs/" + pattern))
			if a.fail(nil, err); len(names) > 0 { // every file may be empty
				a.fail(nil, a.flipByte(pick(a.random, names...), nil))
			}
		}
	})
	if a.losesBundle = !sealed; a.losesBundle {
		for _, a.dir = range a.allDirs {
			for _, name := range a.dir.knownNames() {
				a.learnDamage(name)
			}
		}
	}
}

// checkRefusal is for mounts that share their backing directory.
func (r *modelRun) checkRefusal() {
	if err := r.program("archive", r.mounts[0]); err == nil || !strings.Contains(err.Error(), "--shared") || r.isOnDisk(".lz78fs") {
		r.box.t.Errorf("archiving must be refused under --shared, and gave: %v", err)
	}
}
