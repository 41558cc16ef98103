package tree

import (
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
)

var (
	errReservedName    = errors.New("the destination's archive needs its name")
	errOtherArchive    = errors.New("in the destination it has an archive of its own; pack into it by a command of its own")
	errOtherFilesystem = errors.New("in the destination it is another filesystem; pack into it by a command of its own")
)

// targetDir is a directory of the destination.
type targetDir struct {
	archive.Directory
	// source is its path in the source, and path that beneath the archive's top.
	source, path string
	// names has what it holds, and what this run will add, by spelling. It is nil if files cannot go there.
	names map[string]takenName
}

// presence is how a directory of the destination holds a name.
type presence uint8

const (
	isAbsent presence = iota
	isLoose
	isArchived
)

type takenName struct {
	name string
	presence
}

// claim takes a name for an entry of the source, and tells what has it now.
func (p *importer) claim(dir *targetDir, name string) (presence, error) {
	if dir.names == nil {
		return isAbsent, errNoParent
	}
	spelling := p.archive.Spelling(name)
	held, isTaken := dir.names[spelling]
	switch {
	case !p.archive.MayHold(name) || p.archive.Hides(dir.Directory, name):
		return isAbsent, errReservedName
	case isTaken && held.name != name:
		return isAbsent, errCaseClash
	case !isTaken:
		dir.names[spelling] = takenName{name, isAbsent}
	}
	return held.presence, nil
}

// visit returns an error only if the job cannot go on.
func (p *importer) visit(e entry) (*arrival, error) {
	if e.path == "." {
		return nil, nil
	}
	for p.dirs[len(p.dirs)-1].source != backing.Parent(e.path) {
		p.dirs[len(p.dirs)-1].names = nil // its files keep the rest in memory
		p.dirs = p.dirs[:len(p.dirs)-1]
	}
	parent := p.dirs[len(p.dirs)-1]
	held, err := p.claim(parent, path.Base(e.path))
	if err == nil && held == isAbsent {
		err = p.giveListing(parent)
	}
	if e.isDir() {
		dir := &targetDir{source: e.path, path: backing.Join(parent.path, path.Base(e.path))}
		if p.dirs = append(p.dirs, dir); err == nil {
			err = p.enterDir(parent, dir, e, held)
		}
	} else if err == nil {
		return &arrival{entry: e, dir: parent, held: held}, nil
	}
	return nil, p.failUnlessFatal(e.path, err)
}

// giveListing marks a real directory when it is to get its first archived name.
func (p *importer) giveListing(dir *targetDir) (err error) {
	if dir.Listing != 0 {
		return nil
	} else if err := p.applyEdit(); err != nil {
		return err
	}
	if dir.Listing, err = p.archive.Listing(dir.path); err != nil {
		dir.Listing, dir.names = 0, nil
	}
	return err
}

func (p *importer) enterDir(parent, dir *targetDir, e entry, held presence) error {
	if held == isAbsent {
		n, err := p.inodeAt(&e)
		if err != nil {
			return err
		}
		return p.addDir(parent, dir, n)
	}
	if held == isLoose {
		switch there, err := p.top.stat(dir.path); {
		case err != nil:
			return err
		case p.top.isClosedLostFound(there):
			return nil // any file that should go there fails by itself
		case there.isDir() && there.stat.Mode&0o700 != 0o700:
			if err := p.top.chmod(dir.path, 0o700); err != nil {
				return err
			}
		}
	}
	if err := p.openDir(parent, dir); err != nil {
		return err
	} else if dir.Real {
		p.loose.dirs = append(p.loose.dirs, e)
		return nil
	}
	return p.renewDir(dir, e)
}

func (p *importer) addDir(parent, dir *targetDir, n archive.Inode) error {
	added, err := p.addName(parent, path.Base(dir.path), n, nil)
	if err == nil {
		dir.Listing, dir.names = added.ID, map[string]takenName{}
	}
	return err
}

// renewDir gives an archived directory the attributes of e.
func (p *importer) renewDir(dir *targetDir, e entry) error {
	n, err := p.inodeAt(&e)
	if err != nil {
		return err
	}
	return p.renew(n, func() (*archive.Entry, error) { return p.archive.Inode(dir.Listing) })
}

// openDir learns what a directory holds that was there before this run.
func (p *importer) openDir(parent, dir *targetDir) (err error) {
	dir.Directory = archive.TopDirectory
	if parent != nil {
		dir.Directory, err = p.archive.Child(parent.Directory, dir.path)
	}
	if backing.IsOneOf(err, unix.ENOTDIR, unix.ELOOP) {
		return errInTheWay
	} else if err != nil {
		return err
	}
	names := map[string]takenName{}
	for archived, err := range p.archive.Names(dir.Listing) {
		if err != nil {
			return err
		}
		names[p.archive.Spelling(archived.Name)] = takenName{archived.Name, isArchived}
	}
	if dir.Real {
		err = p.top.With(dir.path, unix.O_PATH|unix.O_DIRECTORY, func(real backing.File) error { return p.addLooseNames(names, dir, real) })
	}
	if err == nil {
		dir.names = names
	}
	return err
}

func (p *importer) addLooseNames(names map[string]takenName, dir *targetDir, real backing.File) error {
	var st unix.Stat_t
	listed, err := real.Names()
	if err = errors.Join(err, real.Stat(&st)); err != nil {
		return err
	} else if st.Dev != p.owner.Dev {
		return errOtherFilesystem
	}
	for _, name := range listed {
		if p.archive.Hides(dir.Directory, name) {
			continue
		} else if archive.RefuseStray(real, name) != nil {
			return errOtherArchive
		}
		names[p.archive.Spelling(name)] = takenName{name, isLoose}
	}
	return nil
}

// enterDestination leaves it as the only one of dirs. What is missing of its path is made in the archive.
func (p *importer) enterDestination() error {
	dir := &targetDir{path: "."}
	err := p.openDir(nil, dir)
	for name := range strings.SplitSeq(p.path, "/") {
		if err != nil || name == "." {
			break
		}
		parent := dir
		dir = &targetDir{path: backing.Join(parent.path, name)}
		var held presence
		if held, err = p.claim(parent, name); err == nil && held == isAbsent {
			err = p.makeMissingDir(parent, dir)
		} else if err == nil || errors.Is(err, errCaseClash) { // the user may type a directory in other capitals
			err = p.openDir(parent, dir)
		}
	}
	dir.source, p.dirs = ".", []*targetDir{dir}
	return err
}

// makeMissingDir does in the archive what mkdir -p would do.
func (p *importer) makeMissingDir(parent, dir *targetDir) error {
	if len(path.Base(dir.path)) > unix.NAME_MAX {
		return unix.ENAMETOOLONG
	} else if err := p.giveListing(parent); err != nil {
		return err
	}
	return p.addDir(parent, dir, archive.Inode{
		Mode: unix.S_IFDIR | 0o777&^umask(), UID: p.owner.Uid, GID: p.owner.Gid, Size: blockSize, Atime: p.ctime, Mtime: p.ctime, Ctime: p.ctime,
	})
}

// umask reads it without the system call, which would change it for all threads for a moment.
func umask() uint32 {
	status, _ := os.ReadFile("/proc/self/status") // without it, the usual one will do
	mask := uint32(0o022)
	if _, rest, found := strings.Cut(string(status), "Umask:"); found {
		_, _ = fmt.Sscanf(rest, "%o", &mask)
	}
	return mask
}

// takeOverTop gives an empty destination the attributes of the source's top. It comes
// first, as a later run could not tell that the destination had been empty.
func (p *importer) takeOverTop() error {
	dir := p.dirs[0]
	if len(dir.names) > 0 || p.source.start != "." {
		return nil
	}
	e, err := p.source.stat(".")
	if err == nil && dir.Real {
		err = errors.Join(p.loose.copyMetadataOf(e), p.top.SyncDir(dir.path))
	} else if err == nil {
		if err = p.applyEdit(); err == nil {
			err = p.renewDir(dir, e)
		}
	}
	return p.failUnlessFatal(".", err)
}

// finishRealDirs takes children first: a directory's own mode may lock us out.
func (p *importer) finishRealDirs() {
	if p.loose == nil {
		return
	}
	for _, dir := range slices.Backward(p.loose.dirs) {
		p.fail(dir.path, p.loose.copyMetadataOf(dir))
	}
}
