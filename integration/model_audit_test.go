package integration

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/sys/unix"
)

// An audit ends each round. It looks at the whole tree at rest, with no trouble left to excuse anything,
// and then makes what it found the model's new start.

// failedRename must have left its file under exactly one of the two names.
type failedRename struct {
	dir      *modelDir
	file     *modelFile
	from, to string
}

func (r *round) noteFailedRename(rename failedRename) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.failedRenames = append(r.failedRenames, rename)
}

func (r *round) audit() {
	past := r.trouble
	r.trouble = calm
	a := r.newActor(-1)
	r.trouble.rollsBack = past.rollsBack // that follows the last close, which does not wait for it
	// First the mounts that went through it, with all that the kernel has cached.
	for _, a.mount = range r.mounts {
		a.eachKnownFile(func(h *modelHandle, _ string) { h.readAll() })
	}
	r.trouble = calm
	// After a failed sync, a file takes no change until it is mounted again.
	if past.name != calm.name || r.setup.twins || a.random.IntN(3) == 0 {
		r.remount(func() {})
	}
	a.settleNames()
	a.checkShelves()
	var damaged []func()
	a.eachKnownFile(func(h *modelHandle, name string) {
		content := h.readAll()
		var found attributes
		var err error
		seen := h.observe(func() {
			// The backing filesystem may have cached what another of its names has outdated.
			if r.hasTwins(h.file) {
				_, _ = h.stat() // it has been judged
			}
			found, err = h.attributes()
		})
		if err != nil {
			return
		}
		f, dir := h.file, a.dir
		h.check(func() error { return f.checkAttributes(found, seen, !past.movesTimes) })
		if content == nil {
			damaged = append(damaged, func() { a.dir = dir; a.overwrite(f, name) })
			return
		}
		f.size.Store(found.size)
		f.edit(func() {
			f.content = historyOf(content)
			f.mode, f.modTime, f.note = attribute{{value: found.mode}}, attribute{{value: found.modTime}}, attribute{{value: found.note}}
		})
	})
	for _, heal := range damaged {
		heal()
	}
	if r.losesBundle {
		a.undoAll()
	}
	if past.repairs {
		a.eachKnownFile(func(h *modelHandle, _ string) { h.file.unreadable = nil })
		a.fail(nil, a.program("check", "--repair", a.mount))
	} else {
		a.fail(nil, a.program("check", a.mount))
	}
}

func (a *actor) eachKnownFile(use func(h *modelHandle, name string)) {
	for _, a.dir = range a.allDirs {
		for _, name := range a.dir.knownNames() {
			if h := a.open(a.dir.entries[name][0], name, unix.O_RDONLY); h != nil {
				use(h, name)
				a.fail(h.file, h.close())
			}
		}
	}
}

// readAll returns nil if part of the file is unreadable.
func (h *modelHandle) readAll() (content []byte) {
	content, whole := []byte{}, true
	for offset := int64(0); !h.failed.Load(); {
		// A read ends early where a bundle's damage begins.
		piece, ok := h.read(offset, damagePiece)
		if content, offset = append(content, piece...), offset+int64(len(piece)); !ok {
			whole, offset = false, offset+damagePiece
		} else if len(piece) == 0 {
			break
		}
	}
	if !whole {
		return nil
	}
	return content
}

// overwrite heals a damaged file, as the manual says that emptying does.
func (a *actor) overwrite(f *modelFile, name string) {
	if h := a.open(f, name, unix.O_WRONLY); h != nil {
		h.resize(0)
		h.write(a.someBytes(modelFileSize/2), 0)
		a.fail(f, h.close())
	}
}

// settleNames finds out what the calls that failed have left, and that there are no other names.
func (a *actor) settleNames() {
	for _, a.dir = range a.allDirs {
		d := a.dir
		d.names = slices.DeleteFunc(d.names, func(name string) bool { return unix.Access(a.box.path(a.mount+"/"+name), unix.F_OK) != nil })
		if len(d.names) != 1 {
			a.fail(nil, fmt.Errorf("a directory has the names %q", d.names))
			a.box.t.FailNow()
		}
		listed := a.settleListings()
		for _, rename := range a.failedRenames {
			if rename.dir == d && !a.settleRename(rename, listed) {
				a.fail(rename.file, fmt.Errorf("the file is neither %s nor %s", rename.from, rename.to))
			}
		}
		for name, files := range maps.Clone(d.entries) {
			switch {
			case listed[name]:
				d.point(name, files[slices.IndexFunc(files, func(f *modelFile) bool { return f != nil })], nil)
			case slices.Contains(files, nil):
				d.point(name, nil, nil)
			default:
				a.fail(files[0], errors.New(name+" is gone"))
			}
		}
	}
}

func (a *actor) settleRename(rename failedRename, listed map[string]bool) bool {
	if listed[rename.from] {
		a.dir.point(rename.to, a.dir.entries[rename.to][0], nil)
		return true
	}
	a.dir.point(rename.to, rename.file, nil)
	return listed[rename.to]
}
