package tree

import (
	"errors"
	"fmt"
	"os"
	"path"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
)

// origin is what an archive has to do with an entry. It is zero where there is none.
type origin struct {
	domain *domain
	// archived is nil for what is loose or real.
	archived *archive.Entry
	// stored is the path, from the domain's top, of a file that is not at the entry's own: a copy or a bundle.
	stored string
	// parent is the directory above, in this version of the catalogue.
	parent  archive.Directory
	version uint64
}

// isBundled reports an entry that has no file of its own.
func (o origin) isBundled() bool { return o.archived != nil && !o.archived.Copied }

// home is where the file of an entry that is not bundled lies.
func (j *job) home(e entry) (*treeRoot, string) {
	if e.stored != "" {
		return e.domain.top, e.stored
	}
	return j.source, e.path
}

// entryOf leaves a copy that is missing for its reader to report.
func (d *domain) entryOf(path string, archived *archive.Entry, version uint64) entry {
	archived.Inode = d.Trusted(archived.Inode)
	e := entry{path: path, stat: archived.Stat(), origin: origin{domain: d, archived: archived, version: version}}
	e.stat.Dev, e.stat.Ino = d.device, archived.ID
	if archived.Copied {
		e.stored = d.CopyPath(archived.ID)
		if copied, err := d.top.stat(e.stored); err == nil && copied.kind() == e.kind() {
			e.setStat(copied.stat)
		}
	}
	return e
}

// setStat takes that of the entry's file. A copy's own name stands for all the archived ones.
func (e *entry) setStat(st unix.Stat_t) {
	if e.stat = st; e.archived != nil {
		archive.SetLinks(&e.stat.Nlink, uint64(max(int(st.Nlink), 1)-1)+uint64(e.archived.Links))
	}
}

// find returns what has a path now, loose or archived.
func (j *job) find(d *domain, name string) (entry, error) {
	e, err := j.statLoose(name)
	if !isMissing(err) || !d.isUsable() || j.scope != allFiles {
		e.domain = d
		return e, err
	}
	if err = d.refresh(); err == nil {
		err = d.retry(func() (err error) {
			e, err = d.lookUpPath(name)
			return err
		})
	}
	if isMissing(err) || err != nil && d.isDissolved() {
		e, err = j.statLoose(name)
		e.domain = d
	}
	return e, err
}

func (d *domain) lookUpPath(name string) (entry, error) {
	version, inTop := d.version(), d.inTop(name)
	parent, err := d.Resolve(backing.Parent(inTop))
	if err != nil {
		return entry{}, err
	}
	archived, err := d.LookUp(parent.Listing, path.Base(inTop))
	if err != nil {
		return entry{}, err
	} else if archived == nil {
		return entry{}, unix.ENOENT
	}
	return d.entryOf(name, archived, version), nil
}

var errCopyMissing = fmt.Errorf("its copy in the archive is missing: %w", unix.EIO)

// following runs use again, on what e has become, if it fails because the file has moved into, out of or within the archive.
func (j *job) following(e *entry, use func() error) (err error) {
	for range maxAttempts {
		err = use()
		if err == nil || !e.domain.isUsable() || j.scope != allFiles || j.ctx.Err() != nil || e.archived == nil && !isMissing(err) {
			return err
		}
		isNewer := e.domain.hasMovedOn(e.version, err)
		now, findErr := j.find(e.domain, e.path)
		switch {
		case isMissing(findErr) || errors.Is(findErr, errLeftArchive):
			return findErr
		case findErr != nil || now.kind() != e.kind():
			return err
		case !isNewer && now.stored != "" && now.stored == e.stored && errors.Is(err, os.ErrNotExist):
			return fmt.Errorf("%s: %w", e.stored, errCopyMissing)
		case !isNewer && (now.archived == nil) == (e.archived == nil):
			return err
		}
		*e = now
	}
	return err
}
