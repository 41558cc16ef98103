package archive_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/archivetest"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// Each file and directory has a number, by which it is known wherever a crash has left it. That is a
// symlink's target, and otherwise the low bits of the mode. chmod flips another bit.
const numberBits, flippedBit = 0o77, unix.S_ISVTX

func identity(n archivetest.Node) string {
	if n.Kind() == unix.S_IFLNK {
		return n.Content
	}
	return strconv.FormatUint(uint64(n.Mode&(unix.S_IFMT|numberBits)), 8)
}

func base(path string) string { return path[strings.LastIndexByte(path, '/')+1:] }

func isUnder(path, dir string) bool {
	return dir == "." || path == dir || strings.HasPrefix(path, dir+"/")
}

// op is what a user or a job does. As text, it is its verb and its paths.
type op struct {
	verb, path, to string
	// refused is a call of backing.Calls that fails meanwhile.
	refused string
	// number is of a new file, and chooses content and times.
	number int
}

func (o op) String() string { return strings.TrimSpace(o.verb + " " + o.path + " " + o.to) }
func (o op) isJob() bool    { return o.verb == "archive" || o.verb == "archive-files" || o.verb == "undo" }

func (o op) makes() bool {
	return slices.Contains([]string{"create", "mkdir", "mkfifo", "symlink"}, o.verb)
}

// content is empty for some files, equal for others, and for some has many runs.
func (o op) content() string {
	return strings.Repeat(fmt.Sprintf("%s %d\n", o.verb, o.number%16), []int{10, 3, 120, 3, 10, 4, 10, 3, 120, 0}[o.number%10])
}

func (o op) mode() uint32        { return 0o700 | uint32(o.number)&numberBits }
func (o op) time() unix.Timespec { return unix.Timespec{Sec: 1e9 + int64(o.number), Nsec: 78} }

// run takes the tree as it is.
func (o op) run(d *daemon, tree archivetest.Tree) error {
	n := tree[o.path]
	switch o.verb {
	case "create":
		return d.create(o.path, o.mode(), o.content())
	case "mkdir":
		return d.make(o.path, func(dir backing.File, name string) error { return dir.Mkdir(name, o.mode()) })
	case "mkfifo":
		return d.make(o.path, func(dir backing.File, name string) error { return dir.Mknod(name, unix.S_IFIFO|o.mode(), 0) })
	case "symlink":
		return d.make(o.path, func(dir backing.File, name string) error { return dir.Symlink(fmt.Sprint("to ", o.number), name) })
	case "rm":
		return d.remove(o.path)
	case "ln":
		return d.link(o.path, o.to)
	case "mv":
		return d.move(o.path, o.to)
	case "exchange":
		return d.exchange(o.path, o.to)
	case "chmod":
		mode := n.Mode&^unix.S_IFMT ^ flippedBit
		return d.setAttributes(o.path, func(n *archive.Inode) { n.Chmod(mode) }, func(f backing.File) error { return f.Chmod(mode) })
	case "touch":
		return d.setAttributes(o.path, func(n *archive.Inode) { n.Mtime = o.time() }, func(f backing.File) error { return f.SetTimes(o.time(), o.time()) })
	case "write":
		return d.write(o.path, func(blob *store.File) error {
			_, err := blob.Append([]byte("+" + o.content()))
			return err
		})
	case "shorten":
		return d.shorten(o.path, int64(len(n.Content)/2), o.time())
	case "copy":
		_, err := d.copyOut(o.path)
		return err
	case "release":
		return d.release()
	case "sync", "fsync":
		return d.syncDir(o.path)
	case "archive", "archive-files":
		return job{d, tree}.archiveAll(o.path, o.verb == "archive")
	case "undo":
		return job{d, tree}.undo(o.path)
	}
	return errors.New("there is no such op")
}

// expect is the model. A time that the op sets to the present is zero.
func (o op) expect(before archivetest.Tree) archivetest.Tree {
	tree := maps.Clone(before)
	edit := func(path string, change func(*archivetest.Node)) {
		for _, name := range tree.Names(path) {
			n := tree[name]
			change(&n)
			tree[name] = n
		}
	}
	touch := func(paths ...string) {
		for _, path := range paths {
			edit(path, func(n *archivetest.Node) { n.Mtime = unix.Timespec{} })
		}
	}
	add := func(mode uint32, content string) {
		top := tree["."]
		tree[o.path] = archivetest.Node{File: "new", Visible: archivetest.Visible{Mode: mode, UID: top.UID, GID: top.GID, Content: content, Xattrs: top.Xattrs}}
		touch(backing.Parent(o.path))
	}
	switch o.verb {
	case "create":
		add(unix.S_IFREG|o.mode(), o.content())
	case "mkdir":
		add(unix.S_IFDIR|o.mode(), "")
	case "mkfifo":
		add(unix.S_IFIFO|o.mode(), "")
	case "symlink":
		add(unix.S_IFLNK|0o777, fmt.Sprint("to ", o.number))
	case "rm":
		delete(tree, o.path)
		touch(backing.Parent(o.path))
	case "ln":
		tree[o.to] = tree[o.path]
		touch(backing.Parent(o.to))
	case "mv", "exchange":
		maps.DeleteFunc(tree, func(path string, _ archivetest.Node) bool { return isUnder(path, o.path) || isUnder(path, o.to) })
		for path, n := range before {
			if isUnder(path, o.path) {
				tree[o.to+path[len(o.path):]] = n
			} else if isUnder(path, o.to) && o.verb == "exchange" {
				tree[o.path+path[len(o.to):]] = n
			}
		}
		touch(backing.Parent(o.path), backing.Parent(o.to))
	case "chmod":
		edit(o.path, func(n *archivetest.Node) { n.Mode ^= flippedBit })
	case "touch":
		edit(o.path, func(n *archivetest.Node) { n.Mtime = o.time() })
	case "write":
		edit(o.path, func(n *archivetest.Node) { n.Content += "+" + o.content() })
		touch(o.path)
	case "shorten":
		edit(o.path, func(n *archivetest.Node) { n.Content = n.Content[:len(n.Content)/2] })
		touch(o.path)
	}
	return tree
}

// isPossible reports whether a mount would carry the op out.
func (o op) isPossible(tree archivetest.Tree) bool {
	n, exists := tree[o.path]
	other, isTaken := tree[o.to]
	isEmpty := func(dir string) bool {
		return !slices.ContainsFunc(tree.Paths(), func(path string) bool { return strings.HasPrefix(path, dir+"/") })
	}
	switch o.verb {
	case "create", "mkdir", "mkfifo", "symlink":
		return !exists
	case "rm":
		return exists && o.path != "." && isEmpty(o.path)
	case "ln":
		return exists && !n.IsDir() && !isTaken
	case "mv":
		return exists && !isUnder(o.to, o.path) && (!isTaken || other.IsDir() == n.IsDir() && other.File != n.File && isEmpty(o.to))
	case "exchange":
		return exists && isTaken && !n.IsLoose && !other.IsLoose && other.File != n.File && !isUnder(o.to, o.path) && !isUnder(o.path, o.to)
	case "chmod":
		return exists && n.Kind() != unix.S_IFLNK
	case "write":
		return n.Kind() == unix.S_IFREG
	case "shorten":
		return n.Kind() == unix.S_IFREG && n.Content != ""
	case "copy":
		return exists && !n.IsDir() && !n.IsLoose
	case "fsync":
		return n.IsDir()
	}
	return exists
}

var verbs = strings.Fields(`create create create mkdir mkdir mkfifo symlink rm rm rm ln ln mv mv mv mv mv mv mv exchange
	chmod touch write write shorten copy release sync fsync archive archive archive archive-files undo`)

// randomOp draws on few names, so that ops meet.
func randomOp(random *rand.Rand, tree archivetest.Tree, number int) op {
	paths := tree.Paths()
	dirs := slices.DeleteFunc(tree.Paths(), func(path string) bool { return !tree[path].IsDir() })
	anyName := func() string { return backing.Join(dirs[random.IntN(len(dirs))], string(rune('a'+random.IntN(4)))) }
	for {
		o := op{verb: verbs[random.IntN(len(verbs))], path: paths[random.IntN(len(paths))], number: number}
		switch o.verb {
		case "sync", "release":
			return op{verb: o.verb}
		case "create", "mkdir", "mkfifo", "symlink":
			o.path = anyName()
		case "ln", "mv", "exchange":
			o.to = anyName()
		case "archive", "archive-files":
			o.path = dirs[random.IntN(len(dirs))]
		}
		if o.isPossible(tree) {
			return o
		}
	}
}
