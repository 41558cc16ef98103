package archive

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive/catalogue"
	"lz78fs/internal/backing"
)

// Create gives top an empty archive, unless it has one, and opens it for writing.
func Create(top backing.File, options Options) (*Archive, error) {
	options.Writable = true
	a, err := Open(top, options)
	if a == nil && err == nil {
		if err = whileKeeping(top, func() error { return build(top, options.NameIsWanted) }); err == nil {
			a, err = Open(top, options)
		}
	}
	if a == nil {
		return nil, cmp.Or(err, errors.New("the archive that was just made cannot be found"))
	}
	// The top's markers only tell that the archive is missing, and so must not outlast its name.
	if err = a.syncDir("."); err == nil {
		err = whileKeeping(top, func() error { return a.writeMarkers(top, TopListing, true) })
	}
	if err != nil {
		return nil, errors.Join(err, a.Close())
	}
	return a, nil
}

// whileKeeping runs a change of dir that is not to show in its time or mode.
func whileKeeping(dir backing.File, change func() error) error {
	var st unix.Stat_t
	if err := dir.StatCurrent(&st); err != nil {
		return err
	}
	saved := savedDirOf(".", &st)
	saved.lend(dir)
	return errors.Join(change(), saved.restore(dir))
}

func build(top backing.File, nameIsWanted bool) error {
	names, err := top.NamesStarting(DirName)
	for _, name := range names {
		err = errors.Join(err, RefuseStray(top, name))
	}
	if err != nil {
		return err
	}
	id := rand.Uint64()
	name, hidden := DirName, remainsName(id)
	if err := top.StatAt(name, new(unix.Stat_t)); err == nil || nameIsWanted {
		name = fmt.Sprintf("%s.%016x", DirName, id)
	} else if !isGone(err) {
		return err
	}
	if !top.MovesNewFiles() {
		hidden = name
	}
	if err := SweepRemains(top); err != nil {
		return err
	} else if err := top.Mkdir(hidden, 0o700); err != nil {
		return err
	}
	if err = fill(top, hidden, id); err == nil && hidden != name {
		err = top.Rename(hidden, top, name, 0)
	}
	if err != nil {
		return errors.Join(err, removeAll(top, hidden, 2))
	}
	return nil
}

func fill(top backing.File, name string, id uint64) error {
	dir, err := top.Open(name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW)
	if err != nil {
		return err
	}
	defer dir.Close()
	// What it has inherited could let other users read the bundles. Not every filesystem has ACLs or modes.
	_, _, _ = dir.RemoveXattr(backing.DefaultACL), dir.RemoveXattr(backing.AccessACL), dir.Chmod(0o700)
	if err := dir.Mkdir(copiesName, 0o700); err != nil {
		return err
	}
	return catalogue.Create(dir, id)
}

// IsRemains reports whether a name in dir is what a kill left of an archive that was being made or deleted.
func IsRemains(dir backing.File, name string) bool {
	if !remainsPattern.MatchString(name) {
		return false
	}
	remains, err := dir.Open(name, unix.O_PATH|unix.O_DIRECTORY|unix.O_NOFOLLOW)
	if err != nil {
		return false
	}
	defer remains.Close()
	names, err := remains.Names()
	for _, name := range names {
		if name != copiesName && !catalogue.Owns(name) && !remains.Hides(name) {
			return false
		}
	}
	return err == nil
}

// SweepRemains deletes what IsRemains, and keeps the directory's time.
func SweepRemains(top backing.File) error {
	names, err := top.NamesStarting(DirName)
	for _, name := range names {
		if IsRemains(top, name) {
			err = errors.Join(err, whileKeeping(top, func() error { return removeRemains(top, name) }))
		}
	}
	return err
}

// removeRemains first makes their name durable, or a part of them could come back as the archive.
func removeRemains(top backing.File, name string) error {
	err := syncReadableDir(top)
	if err == nil {
		backing.Retry(backing.CloseWait, func() bool {
			err = removeAll(top, name, 2)
			return !backing.IsOneOf(err, unix.ENOTEMPTY, unix.EBUSY)
		})
	}
	return err
}

// IsEmpty reports whether no name is archived.
func (a *Archive) IsEmpty() (bool, error) {
	for _, err := range a.catalogue.Scan(entryPrefix, after(entryPrefix)) {
		return false, err
	}
	return true, nil
}

// ErrNotEmpty reports an archive that is still needed.
var ErrNotEmpty = fmt.Errorf("the archive still holds files, or deleted ones that are open: %w", unix.ENOTEMPTY)

// Dissolve deletes an archive that IsEmpty and has no marker but the top's. Unless it fails with a still open archive, it closes it.
func (a *Archive) Dissolve() error {
	if empty, err := a.IsEmpty(); err != nil {
		return err
	} else if !empty || len(a.Host.InUse()) > 0 {
		return ErrNotEmpty
	}
	bundles, err := a.Bundles()
	if err == nil {
		err = a.reclaim(Step{Sequence: a.Sequence(), Drop: bundles})
	}
	if err == nil {
		err = errors.Join(a.sweepBundles(true), a.sweepCopies(jobPrefix), a.sweepCopies(daemonPrefix))
	}
	if err != nil {
		return err
	}
	top, err := a.top.Duplicate()
	if err != nil {
		return err
	}
	defer top.Close()
	err = whileKeeping(top, func() error {
		if err := errors.Join(a.sweepDir(top, true), a.syncDir(".")); err != nil {
			return err
		}
		remains, err := a.name, a.Close()
		if err == nil && top.MovesNewFiles() {
			remains = remainsName(a.id)
			err = top.Rename(a.name, top, remains, 0)
		}
		if err == nil {
			err = removeRemains(top, remains)
		}
		return err
	})
	return errors.Join(err, syncReadableDir(top))
}

// IsOpen is false after Close and Dissolve.
func (a *Archive) IsOpen() bool { return a.dir.IsOpen() }
