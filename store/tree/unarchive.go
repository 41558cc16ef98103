package tree

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"lz78fs/internal/archive"
	"lz78fs/internal/backing"
	"lz78fs/store"
)

var errStillArchived = errors.New("it has archived files; make them loose with lz78fs archive --undo, and run this again")

// isOnlyArchived reports a directory that an archive has, and the filesystem does not.
func isOnlyArchived(dir string) bool {
	if _, _, exists, err := nearestDir(dir, ""); exists || err != nil {
		return false
	}
	s := store.New(store.Config{Workers: 1})
	defer s.Close()
	l, err := locate(dir, "", archive.Options{Store: s})
	if err != nil {
		return false
	}
	_, err = l.archive.Resolve(l.path)
	return errors.Join(err, l.Close()) == nil
}

// unarchive makes all under dir loose, whether its archive lies above it, in it or beneath it.
func unarchive(ctx context.Context, dir string, observer Observer) error {
	nearest, rest, _, err := nearestDir(dir, "")
	if err != nil {
		return err
	}
	whole := filepath.Join(nearest.route, rest)
	top, err := ArchiveTop(whole)
	if err != nil {
		return err
	}
	how := Archiving{Undo: true}
	if top != "" && top != whole {
		path, _ := filepath.Rel(top, whole) // both are absolute
		dir, how.Paths = top, []string{path}
	}
	report, err := Archive(backing.Routes{}.In(ctx), dir, how, observer)
	if err == nil && len(report.Failed) > 0 {
		return fmt.Errorf("%s: nothing was unpacked, since the files named above could not be taken out of the archive", dir)
	}
	return err
}
