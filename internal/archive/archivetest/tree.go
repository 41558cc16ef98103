// Package archivetest reads a backing directory as its users see it, for tests that crash or fail what changes it.
package archivetest

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// Rounds picks a test's length: soak for make soak, and otherwise quick.
func Rounds(quick, soak int) int {
	if os.Getenv("LZ78FS_SOAK") != "" {
		return soak
	}
	return quick
}

// Visible is what a user can tell of a file or directory, apart from its names.
type Visible struct {
	Mode, UID, GID uint32
	Mtime          unix.Timespec
	// Content is a symlink's target too.
	Content, Xattrs string
}

func (v Visible) String() string {
	return fmt.Sprintf("{%o %d:%d at %d.%d, %d bytes %.8q %08x %s}", v.Mode, v.UID, v.GID, v.Mtime.Sec, v.Mtime.Nsec,
		len(v.Content), v.Content, crc32.ChecksumIEEE([]byte(v.Content)), v.Xattrs)
}

// Kind is the type bits of the mode.
func (v Visible) Kind() uint32 { return v.Mode & unix.S_IFMT }

// IsDir reports a directory.
func (v Visible) IsDir() bool { return v.Kind() == unix.S_IFDIR }

// Node is what one path leads to.
type Node struct {
	Visible
	// File is the same for the names of one file, within one Tree.
	File string
	// Entry is the archived name, if there is one. A loose name hides it.
	Entry   *archive.Entry
	IsLoose bool
	// Dir is set for a directory.
	Dir archive.Directory
}

// Tree has a Node for each path, "." included.
type Tree map[string]Node

// Paths puts each directory before what it holds.
func (t Tree) Paths() []string {
	return slices.SortedFunc(maps.Keys(t), func(a, b string) int { return strings.Compare(strings.TrimPrefix(a, "."), strings.TrimPrefix(b, ".")) })
}

// Names lists the paths of the file at path.
func (t Tree) Names(path string) []string {
	return slices.DeleteFunc(t.Paths(), func(other string) bool { return t[other].File != t[path].File })
}

// Compare fails if a user could tell got from t. Where t has a zero time, any will do.
func (t Tree) Compare(got Tree) (err error) {
	if !slices.Equal(t.Paths(), got.Paths()) {
		return fmt.Errorf("the names are %q, and should be %q", got.Paths(), t.Paths())
	}
	gotFiles, wantFiles := map[string]string{}, map[string]string{}
	for _, path := range t.Paths() {
		want, n := t[path], got[path]
		if want.Mtime == (unix.Timespec{}) {
			want.Mtime = n.Mtime
		}
		if n.Visible != want.Visible {
			err = errors.Join(err, fmt.Errorf("%s is %v, and should be %v", path, n.Visible, want.Visible))
		}
		if gotFiles[n.File] != wantFiles[want.File] {
			err = errors.Join(err, fmt.Errorf("%s has the names %q, and should have %q", path, got.Names(path), t.Names(path)))
		}
		gotFiles[n.File], wantFiles[want.File] = path, path
	}
	return err
}

// Read walks top, which holds a. That may be nil. It fails on what is damaged, and on a listing that two directories share.
func Read(top backing.File, s *store.Store, a *archive.Archive) (Tree, error) {
	r := reader{top: top, store: s, archive: a, tree: Tree{}, listings: map[uint64]string{}, links: map[uint64]uint32{}}
	n, err := r.readReal(".")
	if n.IsLoose, n.Dir = true, (archive.Directory{Real: true}); a != nil {
		n.Dir = archive.TopDirectory
	}
	if err == nil {
		err = r.walk(".", n)
	}
	for path, n := range r.tree {
		if e := n.Entry; err == nil && e != nil && !e.IsDir() && e.Links != r.links[e.ID] {
			err = fmt.Errorf("%s counts %d links, and has %d entries", path, e.Links, r.links[e.ID])
		}
	}
	return r.tree, err
}

type reader struct {
	top      backing.File
	store    *store.Store
	archive  *archive.Archive
	tree     Tree
	listings map[uint64]string
	links    map[uint64]uint32 // the entries of each inode, hidden ones included
}

func (r *reader) walk(path string, n Node) error {
	if r.tree[path] = n; !n.IsDir() {
		return nil
	} else if other := r.listings[n.Dir.Listing]; other != "" && n.Dir.Listing != 0 {
		return fmt.Errorf("%s and %s share a listing", other, path)
	}
	r.listings[n.Dir.Listing] = path
	isLoose, err := r.list(path, n.Dir)
	if err != nil {
		return fmt.Errorf("listing %s: %w", path, err)
	}
	for _, name := range slices.Sorted(maps.Keys(isLoose)) {
		child, err := r.read(n.Dir, path, name, isLoose[name])
		if err != nil {
			return fmt.Errorf("%s: %w", backing.Join(path, name), err)
		} else if err := r.walk(backing.Join(path, name), child); err != nil {
			return err
		}
	}
	return nil
}

func (r *reader) list(path string, d archive.Directory) (isLoose map[string]bool, _ error) {
	isLoose = map[string]bool{}
	for name, err := range r.archive.Names(d.Listing) {
		if isLoose[name.Name] = false; err != nil {
			return nil, err
		}
		r.links[name.ID]++
	}
	if !d.Real {
		return isLoose, nil
	}
	dir, err := r.top.OpenBeneath(path, unix.O_PATH)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	names, err := dir.Names()
	for _, name := range names {
		if (r.archive == nil || !r.archive.Hides(d, name)) && !archive.IsRemains(dir, name) {
			isLoose[name], err = true, errors.Join(err, archive.RefuseStray(dir, name))
		}
	}
	return isLoose, err
}

func (r *reader) read(parent archive.Directory, dir, name string, isLoose bool) (n Node, err error) {
	path := backing.Join(dir, name)
	e, err := r.archive.LookUp(parent.Listing, name)
	switch {
	case err != nil:
	case isLoose:
		if n, err = r.readReal(path); err == nil && e != nil && e.Copied {
			_, err = r.readReal(r.archive.CopyPath(e.ID))
		}
	case e == nil:
		err = errors.New("it is listed, and cannot be looked up")
	case e.Copied:
		n, err = r.readReal(r.archive.CopyPath(e.ID))
	default:
		n = Node{Visible: visible(e.Inode), File: fmt.Sprint("entry ", e.ID)}
		if e.IsRegular() {
			n.Content, err = ReadAll(r.archive.Content(&e.Inode), e.Size)
		}
	}
	if n.Entry, n.IsLoose = e, isLoose; err == nil && n.IsDir() {
		if n.Dir.Real = true; r.archive != nil {
			n.Dir, err = r.archive.Child(parent, path)
		}
	}
	return n, err
}

func (r *reader) readReal(path string) (Node, error) {
	f, err := r.top.OpenBeneath(path, unix.O_PATH)
	if err != nil {
		return Node{}, err
	}
	defer f.Close()
	var st unix.Stat_t
	if err := f.Stat(&st); err != nil {
		return Node{}, err
	}
	inode, err := archive.InodeOf(f, &st)
	n := Node{Visible: visible(inode), File: FileOf(&st)}
	if err == nil && inode.IsRegular() {
		err = WithBlob(r.top, r.store, path, unix.O_RDONLY, func(blob *store.File) (err error) {
			n.Content, err = ReadAll(blob, blob.Size())
			return err
		})
	}
	return n, err
}

// FileOf is Node.File for a real file.
func FileOf(st *unix.Stat_t) string { return fmt.Sprint("inode ", st.Ino) }

func visible(n archive.Inode) Visible {
	xattrs := slices.SortedFunc(slices.Values(n.Xattrs), func(a, b archive.Xattr) int { return strings.Compare(a.Name, b.Name) })
	return Visible{Mode: n.Mode, UID: n.UID, GID: n.GID, Mtime: n.Mtime, Content: n.Target, Xattrs: fmt.Sprintf("%q", xattrs)}
}

// ReadAll reads size bytes from the start.
func ReadAll(from io.ReaderAt, size int64) (string, error) {
	content := make([]byte, size)
	_, err := io.ReadFull(io.NewSectionReader(from, 0, size), content)
	return string(content), err
}

// WithBlob runs use on the loose file at path.
func WithBlob(top backing.File, s *store.Store, path string, flags int, use func(*store.File) error) error {
	f, err := top.OpenBeneath(path, flags)
	if err != nil {
		return err
	}
	defer f.Close()
	blob, err := s.Open(f, store.FileOptions{})
	if err != nil {
		return err
	}
	return errors.Join(use(blob), blob.Close())
}

// RequireOnly fails for each real name under dir that is not allowed.
func RequireOnly(dir string, isAllowed func(path string) bool) (failures error) {
	err := fs.WalkDir(os.DirFS(dir), ".", func(path string, _ fs.DirEntry, err error) error {
		if path != "." && !isAllowed(path) {
			failures = errors.Join(failures, fmt.Errorf("%s is left on the disk", path))
		}
		return err
	})
	return errors.Join(err, failures)
}
