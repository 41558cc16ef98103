package archive_test

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive/archivetest"
	"lz78fs/internal/backing"
)

// event is an op, or a start, and the tree after it.
type event struct {
	op
	// expected has zeros for the times that the op may have set.
	expected, tree archivetest.Tree
	// isDone is false if it has failed or was cut off. It has then promised nothing.
	isDone bool
	// end is the length of the disk's record after it, and lines that of the story.
	end, lines int
}

// history starts with a tree that is durable.
type history []event

// cutAt returns the events that had begun before a change of the disk.
func (h history) cutAt(at int) history {
	last := slices.IndexFunc(h, func(e event) bool { return e.end >= at })
	cut := slices.Clone(h[:last+1])
	cut[last].isDone = cut[last].isDone && cut[last].end == at && !cut[last].isJob()
	return cut
}

// checkAtomic is for after a kill, or a failed call. The last op has happened, or has not.
func (h history) checkAtomic(got archivetest.Tree) error {
	last := h[len(h)-1]
	err := last.expected.Compare(got)
	if err == nil || last.isDone || len(h) == 1 {
		return err
	}
	// A time may be ahead of its change.
	before := maps.Clone(h[len(h)-2].tree)
	for path, n := range before {
		if after, ok := last.expected[path]; ok && after.Mtime == (unix.Timespec{}) {
			n.Mtime = after.Mtime
			before[path] = n
		}
	}
	return before.Compare(got)
}

// since drops the events before the last one that has made something durable.
func (h history) since(syncs func(event) bool) history {
	for i, e := range slices.Backward(h) {
		if e.isDone && (e.verb == "sync" || syncs(e)) {
			return h[i:]
		}
	}
	return h
}

// slots has what each name stands for, by the identity of its directory.
func slots(tree archivetest.Tree) map[[2]string]string {
	all := map[[2]string]string{}
	for path, n := range tree {
		if path != "." {
			all[[2]string{identity(tree[backing.Parent(path)]), base(path)}] = identity(n)
		}
	}
	return all
}

func pathsByIdentity(tree archivetest.Tree) map[string][]string {
	paths := map[string][]string{}
	for path, n := range tree {
		paths[identity(n)] = append(paths[identity(n)], path)
	}
	return paths
}

// checkDurable is for after a power cut. Each name and each file is as it was at some time since it was last synced.
func (h history) checkDurable(got archivetest.Tree) (err error) {
	h = h.since(func(event) bool { return false })
	for _, path := range got.Paths() {
		if err = errors.Join(err, h.checkFile(path, got[path])); got[path].IsDir() {
			err = errors.Join(err, h.checkNames(path, got))
		}
	}
	return errors.Join(err, h.checkLinks(got))
}

func (h history) checkFile(path string, got archivetest.Node) error {
	id := identity(got)
	// A write is synced, but a user cannot tell that it has copied the file, and so made its name new.
	h = h.since(func(e event) bool { return e.verb == "write" && identity(e.tree[e.path]) == id })
	var versions []archivetest.Visible
	var hasContent, hasRest bool
	// A saved time goes by the directory's path, and a power cut can undo the move that gave it that.
	hasTime := got.IsDir() && slices.ContainsFunc(h[:len(h)-1], func(e event) bool { return e.verb == "mv" && e.tree[e.to].Dir.Real })
	for i, e := range h {
		for name, n := range e.tree {
			if identity(n) == id {
				versions = append(versions, n.Visible)
				hasContent = hasContent || n.Content == got.Content
				hasRest = hasRest || n.Mode == got.Mode && n.UID == got.UID && n.GID == got.GID && n.Xattrs == got.Xattrs
				hasTime = hasTime || n.Mtime == got.Mtime || (i > 0 || e.verb == "write") && e.expected[name].Mtime == unix.Timespec{}
			}
		}
	}
	if !hasContent || !hasRest || !hasTime {
		return fmt.Errorf("%s is %v, and should be one of %v", path, got.Visible, slices.Compact(versions))
	}
	return nil
}

func (h history) checkNames(dir string, got archivetest.Tree) (err error) {
	id := identity(got[dir])
	h = h.since(func(e event) bool { return e.verb == "fsync" && identity(e.tree[e.path]) == id })
	gotSlots, earlier, names := slots(got), make([]map[[2]string]string, len(h)), map[[2]string]bool{}
	for i, e := range h {
		earlier[i] = slots(e.tree)
	}
	for _, all := range append(earlier, gotSlots) {
		for name := range all {
			names[name] = name[0] == id
		}
	}
	for name, isInDir := range names {
		if !isInDir || slices.ContainsFunc(earlier, func(all map[[2]string]string) bool { return all[name] == gotSlots[name] }) {
			continue
		} else if path := backing.Join(dir, name[1]); gotSlots[name] == "" {
			err = errors.Join(err, fmt.Errorf("%s is lost", path))
		} else {
			err = errors.Join(err, fmt.Errorf("%s has come back as %v", path, got[path].Visible))
		}
	}
	return err
}

// checkLinks requires that a move neither loses a file nor doubles it.
func (h history) checkLinks(got archivetest.Tree) (err error) {
	gained, lost, last := map[string]int{}, map[string]int{}, map[string][]string{}
	for _, e := range h {
		now := pathsByIdentity(e.tree)
		for id := range now {
			gained[id] += max(0, len(now[id])-len(last[id]))
		}
		for id := range last {
			lost[id] += max(0, len(last[id])-len(now[id]))
		}
		last = now
	}
	gotPaths := pathsByIdentity(got)
	for id, paths := range pathsByIdentity(h[0].tree) {
		if lost[id] == 0 && len(gotPaths[id]) == 0 {
			err = errors.Join(err, fmt.Errorf("what was at %q is lost, and was never deleted", paths))
		}
	}
	for id, paths := range gotPaths {
		if (len(paths) > gained[id] || len(paths) != len(got.Names(paths[0]))) && !h.mayDouble() {
			err = errors.Join(err, fmt.Errorf("%q were one file, with %d names at most", paths, gained[id]))
		}
	}
	return err
}

// mayDouble reports a job that has followed unsynced changes of loose names. A former name can then come back beside the archived one.
func (h history) mayDouble() bool {
	first := slices.IndexFunc(h, func(e event) bool { return e.verb == "mv" || e.verb == "rm" })
	return first >= 0 && slices.ContainsFunc(h[first:], event.isJob)
}

func hasDoubles(tree archivetest.Tree) bool {
	for _, paths := range pathsByIdentity(tree) {
		if len(paths) != len(tree.Names(paths[0])) {
			return true
		}
	}
	return false
}
