package integration

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// The steps that make, move, remove and list directories.

// shelves are the directories that the model's directories move between.
var shelves = []string{".", "upper", "upper/lower"}

const subdirsInDir = 2

func renameDir(a *actor) {
	a.changingNames(func(f *modelFile, _ string, _ []string) {
		name := path.Join(pick(a.random, shelves...), a.newName())
		if a.call(f, writing, "rename the directory to "+name, func() error { return os.Rename(a.path("."), a.box.path(a.mount+"/"+name)) }) == nil {
			a.dir.names = nil
		}
		a.dir.names = append(a.dir.names, name)
	})
}

// newPlace is a new name in the directory, or in one of its subdirectories.
func (a *actor) newPlace() string {
	return path.Join(pick(a.random, append(a.dir.knownSubdirs(), ".")...), a.newName())
}

func makeSubdir(a *actor) {
	a.changingNames(func(f *modelFile, _ string, _ []string) {
		if len(a.dir.subdirs) < subdirsInDir {
			name := a.newName()
			a.dir.subdirs[name] = a.call(f, writing, "mkdir "+name, func() error { return unix.Mkdir(a.path(name), 0o755) }) == nil
		}
	})
}

func removeSubdir(a *actor) {
	a.changingNames(func(f *modelFile, _ string, known []string) {
		if len(a.dir.knownSubdirs()) == 0 {
			return
		}
		name := pick(a.random, a.dir.knownSubdirs()...)
		inside := func(entry string) bool { return path.Dir(entry) == name }
		// sshfs keeps a deleted file that is open under another name, and has no word for a directory that is not empty.
		mayRefuse := a.setup.vagueErrors || slices.ContainsFunc(slices.Collect(maps.Keys(a.dir.entries)), inside)
		refused := false
		err := a.call(f, deleting, "rmdir "+name, func() error {
			err := unix.Rmdir(a.path(name))
			if refused = mayRefuse && (errors.Is(err, unix.ENOTEMPTY) || a.setup.vagueErrors && errors.Is(err, unix.EPERM)); refused {
				return nil
			}
			return err
		})
		switch {
		case refused:
		case err != nil:
			a.dir.subdirs[name] = false
		case slices.ContainsFunc(known, inside):
			a.fail(f, fmt.Errorf("%s was removed, and had files", name))
		default:
			delete(a.dir.subdirs, name)
		}
	})
}

func listDir(a *actor) {
	a.withName(func(f *modelFile, _ string) {
		dir := pick(a.random, append(a.dir.knownSubdirs(), ".")...)
		var listed []string
		if a.call(f, reading, "list "+dir, func() (err error) {
			listed, err = listSlowly(a.path(dir))
			return err
		}) == nil {
			a.checks.Add(1)
			a.fail(f, a.dir.checkListing(dir, listed))
		}
	})
}

// listSlowly takes a name or two at a time, so that a job can come between them.
func listSlowly(dir string) (names []string, err error) {
	fd, err := unix.Open(dir, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	for buffer := make([]byte, 72); ; time.Sleep(time.Millisecond) {
		length, err := unix.Getdents(fd, buffer)
		if length <= 0 {
			names = slices.DeleteFunc(names, func(name string) bool { return strings.HasPrefix(name, ".fuse_hidden") })
			return names, errors.Join(err, unix.Close(fd))
		}
		_, _, names = unix.ParseDirent(buffer[:length], len(buffer), names)
	}
}

// checkListing judges the names that were listed in ".", or in a subdirectory.
func (d *modelDir) checkListing(dir string, listed []string) error {
	times := map[string]int{}
	for _, name := range listed {
		name = path.Join(dir, name)
		_, isSubdir := d.subdirs[name]
		if times[name]++; times[name] > 1 || d.entries[name] == nil && !isSubdir {
			return fmt.Errorf("%s lists %s once too often: %q", d.names[0], name, listed)
		}
	}
	certain := d.knownSubdirs()
	for name, files := range d.entries {
		if !slices.Contains(files, nil) {
			certain = append(certain, name)
		}
	}
	for _, name := range certain {
		if path.Dir(name) == dir && times[name] == 0 {
			return fmt.Errorf("%s does not list %s: %q", d.names[0], name, listed)
		}
	}
	return nil
}

// settleListings returns all the names in the directory and beneath it, and learns which subdirectories it has.
func (a *actor) settleListings() map[string]bool {
	found := map[string]bool{}
	list := func(dir string) {
		listed, err := listSlowly(a.path(dir))
		a.fail(nil, errors.Join(err, a.dir.checkListing(dir, listed)))
		for _, name := range listed {
			found[path.Join(dir, name)] = true
		}
	}
	list(".")
	for name := range a.dir.subdirs {
		if a.dir.subdirs[name] = true; found[name] {
			list(name)
		} else {
			delete(a.dir.subdirs, name)
		}
	}
	return found
}

// checkShelves needs each directory's name to be certain.
func (a *actor) checkShelves() {
	want, got := slices.Clone(shelves[1:]), []string{}
	for _, d := range a.allDirs {
		want = append(want, d.names[0])
	}
	for _, shelf := range shelves {
		listed, err := listSlowly(a.box.path(a.mount + "/" + shelf))
		a.fail(nil, err)
		for _, name := range listed {
			got = append(got, path.Join(shelf, name))
		}
	}
	if slices.Sort(want); !slices.Equal(slices.Sorted(slices.Values(got)), want) {
		a.fail(nil, fmt.Errorf("the mount has the directories %q, and should have %q", got, want))
	}
}
