package archive

import (
	"errors"
	"fmt"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/archive/catalogue"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

// Options set up an Archive.
type Options struct {
	Store *store.Store
	// Writable makes this the one process that changes it. Any other sees one version, until Reload.
	Writable bool
	// NameIsWanted has Create leave DirName free, for a user's file that is yet to come.
	NameIsWanted bool
	// Host is nil outside a daemon.
	Host Host
	// Healed, if it is set, hears of damage in a bundle that parity has made up for.
	Healed func(bundle string, damage *store.DamageError)
}

// Host is a daemon, which has nodes and open files for what the archive changes.
type Host interface {
	// IsBusy reports a loose file or a real directory that must stay as it is for now.
	IsBusy(path string, st *unix.Stat_t, digest uint64) bool
	// Archived says that an entry now stands for what is at path. It comes before that name goes.
	Archived(path string, st *unix.Stat_t, e Entry)
	// Changed hears of each inode that an edit has changed or removed.
	Changed(e Entry)
	// Restored says that what was archived is now loose, or a real directory, at path.
	Restored(id uint64, path string)
	// InUse lists the files that are Removed, and that a program still has.
	InUse() []Entry
}

type noHost struct{}

func (noHost) IsBusy(string, *unix.Stat_t, uint64) bool { return false }
func (noHost) Archived(string, *unix.Stat_t, Entry)     {}
func (noHost) Changed(Entry)                            {}
func (noHost) Restored(uint64, string)                  {}
func (noHost) InUse() []Entry                           { return nil }

// Archive is an open archive.
type Archive struct {
	Options
	top, dir  backing.File
	name      string // of dir, in top
	id        uint64
	markers   [2]string
	hidden    string
	owner     owner
	catalogue *catalogue.Catalogue
	bundles   *bundle.Reader
	// ignoresCase says that the filesystem takes names in other capitals for the same, as the archive then must.
	ignoresCase  bool
	hasHardLinks func() bool

	// These are the catalogue's sequence numbers when a file last gained runs, and when a bundle last lost content.
	lastAdded, lastReclaimed uint64
	remarks                  uint64
	// staleSaves would delete the saved times that a change could not, as on a full disk.
	staleSaves []catalogue.Record
	// vacated has the keys of the entries that were dropped, until that is known to be durable.
	vacated map[string]bool
	// durable has the listings of real directories that have lost no loose name since they were synced. It is of use beside a change too.
	durable *sync.Map
}

// ErrBusy reports an archive that another process is changing.
var ErrBusy = fmt.Errorf("its archive is in use by another lz78fs mount or command: %w", unix.EBUSY)

// IsTop is the quick test for a directory that Open may find an archive in. It misses one whose usual name was taken, and is free again.
func IsTop(dir backing.File) (bool, error) {
	err := dir.StatAt(DirName, new(unix.Stat_t))
	if backing.IsOneOf(err, unix.ENOENT, unix.EACCES) {
		return false, nil
	}
	return err == nil, err
}

// Open returns nil, and no error, if top holds no archive. top stays the caller's.
func Open(top backing.File, options Options) (*Archive, error) {
	name, id, err := find(top)
	if name == "" {
		return nil, err
	}
	a := &Archive{Options: options, name: name, id: id, markers: markerNames(id), hidden: hiddenPrefix(id), vacated: map[string]bool{}, durable: new(sync.Map)}
	if a.Host == nil {
		a.Host = noHost{}
	}
	if a.Healed == nil {
		a.Healed = func(string, *store.DamageError) {}
	}
	a.hasHardLinks = sync.OnceValue(a.tryHardLink)
	if err := a.open(top); err != nil {
		a.closeDirs()
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return a, nil
}

// find returns no name if there is no archive.
func find(top backing.File) (found string, id uint64, err error) {
	names, err := top.NamesStarting(DirName)
	if err != nil {
		return "", 0, err
	}
	var denied error
	for _, name := range names {
		if !dirPattern.MatchString(name) {
			continue
		}
		switch id, isOurs, err := identify(top, name); {
		case isOurs:
			return name, id, nil
		case errors.Is(err, unix.EACCES):
			denied = fmt.Errorf("%s: the archive belongs to another user; run this as that user, or give the whole backing directory to this one: %w", name, err)
		case err != nil:
			return "", 0, fmt.Errorf("%s: %w", name, err)
		}
	}
	// Only a marker tells another user's archive from that user's own directory.
	for _, name := range names {
		if denied != nil && IsMarkerName(name) {
			return "", 0, denied
		}
	}
	return "", 0, nil
}

func identify(top backing.File, name string) (id uint64, isOurs bool, err error) {
	dir, err := top.Open(name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW)
	if isGone(err) || errors.Is(err, unix.ELOOP) {
		return 0, false, nil
	} else if err != nil {
		return 0, false, err
	}
	defer dir.Close()
	return catalogue.Identify(dir)
}

func (a *Archive) open(top backing.File) (err error) {
	if a.top, err = top.Duplicate(); err != nil {
		return err
	} else if a.dir, err = top.Open(a.name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW); err != nil {
		return err
	}
	var st unix.Stat_t
	if err := a.dir.Stat(&st); err != nil {
		return err
	}
	a.owner = ownerOf(&st)
	a.ignoresCase = a.dir.StatAt("EDITS.A", &st) == nil || a.dir.StatAt("EDITS.B", &st) == nil
	if a.Writable {
		if err := a.lock(); err != nil {
			return err
		}
	}
	if a.catalogue, err = catalogue.Open(a.dir, a.Store, a.Writable); err != nil {
		return err
	}
	if a.bundles = bundle.NewReader(a.dir, a.Store, a.Bundle, a.Healed); a.Writable {
		a.recover()
	}
	return nil
}

func (a *Archive) lock() error {
	return busyIfLocked(a.dir.Lock(backing.Exclusive, backing.DaemonWait))
}

func busyIfLocked(err error) error {
	if errors.Is(err, backing.ErrLocked) {
		return ErrBusy
	}
	return backing.UnlessUnable(err)
}

// recover finishes what a crash has left. What it cannot do costs a directory's time or some space, which is no reason to keep users from their files.
func (a *Archive) recover() {
	_, _, _ = a.restoreSavedDirs(), a.finishMove(), a.sweepCopies(daemonPrefix)
	a.lastAdded, a.lastReclaimed = a.catalogue.Sequence(), a.catalogue.Sequence()
}

// AllowChanges opens for writing an archive that was opened without. Nothing else may run meanwhile, not even a read.
func (a *Archive) AllowChanges() error {
	if a.Writable {
		return nil
	}
	if err := a.lock(); err != nil {
		return err
	}
	writable, err := catalogue.Open(a.dir, a.Store, true)
	if err != nil {
		a.dir.Unlock()
		return err
	}
	_ = a.catalogue.Close() // it has written nothing
	a.catalogue, a.Writable = writable, true
	a.recover()
	return nil
}

// Close syncs. It does nothing for nil.
func (a *Archive) Close() error {
	if a == nil || !a.dir.IsOpen() {
		return nil
	}
	a.dropStaleSaves()
	a.bundles.Close()
	defer a.closeDirs()
	return a.catalogue.Close()
}

func (a *Archive) closeDirs() {
	if a.dir.IsOpen() && a.Writable {
		a.dir.Unlock() // on FUSE, closing would do so a little later
	}
	a.dir.Close()
	a.top.Close()
	a.dir, a.top = backing.File{}, backing.File{}
}

// Sync makes the edits so far durable.
func (a *Archive) Sync() error {
	if !a.Writable || !a.IsOpen() {
		return nil
	}
	return a.catalogue.Sync()
}

// Reload catches up with the process that changes the archive. Reading fails with catalogue.ErrStale when that is due.
func (a *Archive) Reload() error {
	if a.Writable {
		return nil
	}
	return a.catalogue.Reload()
}

// ID tells archives apart.
func (a *Archive) ID() uint64 { return a.id }

// Name is that of the archive's directory in its top.
func (a *Archive) Name() string { return a.name }

// Top is the directory that holds the archive. It stays the Archive's, as Dir does.
func (a *Archive) Top() backing.File { return a.top }

// Dir is the archive's own directory.
func (a *Archive) Dir() backing.File { return a.dir }

// LockJob keeps other jobs that build bundles or copies away, until the file is closed.
func (a *Archive) LockJob() (backing.File, error) {
	if err := a.ensureCopies(); err != nil {
		return backing.File{}, err
	}
	copies, err := a.dir.Open(copiesName, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW)
	if err != nil {
		return copies, err
	}
	if err := busyIfLocked(copies.Lock(backing.Exclusive, backing.WriterWait)); err != nil {
		copies.Close()
		return backing.File{}, err
	}
	return copies, nil
}

// ensureCopies makes up for a backup program that has left out an empty directory.
func (a *Archive) ensureCopies() error {
	if err := a.dir.StatAt(copiesName, new(unix.Stat_t)); !isGone(err) {
		return err
	} else if err := a.dir.Mkdir(copiesName, 0o700); err != nil && !errors.Is(err, unix.EEXIST) {
		return err
	}
	_ = a.with(a.CopiesPath(), func(f backing.File) error { // what follows meets the same failure
		a.giveToOwner(f)
		return nil
	})
	return a.syncOpenDir(a.dir)
}

// giveToOwner keeps what root makes usable for the archive's owner. Not every filesystem has owners.
func (a *Archive) giveToOwner(f backing.File) {
	if os.Geteuid() == 0 && a.owner.uid != 0 {
		_ = f.Chown(int(a.owner.uid), int(a.owner.gid))
	}
}

func (a *Archive) tryHardLink() bool {
	name := a.inCopies(daemonPrefix + "link")
	err := a.link(a.name+"/edits.a", name)
	_ = a.unlink(name) // or the next Open does
	return !backing.IsOneOf(err, unix.EPERM, unix.ENOSYS, errors.ErrUnsupported)
}
