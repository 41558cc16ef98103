package catalogue

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// checksumOf reads r to its end.
func checksumOf(r io.Reader) (checksum uint64, length int64, err error) {
	hash := xxh3.New()
	length, err = io.CopyBuffer(hash, r, make([]byte, 256<<10))
	return hash.Sum64(), length, err
}

// verifyFile reads all of a copy from the disk.
func verifyFile(f backing.File, info fileInfo) error {
	f.DropCache()
	checksum, length, err := checksumOf(io.NewSectionReader(f, 0, info.stored+1))
	switch {
	case err != nil:
		return err
	case length != info.stored:
		return fmt.Errorf("it is not %d bytes long", info.stored)
	case checksum != info.checksum:
		return errChecksum
	}
	return nil
}

func verifyCopy(dir backing.File, info fileInfo, s side) error {
	f, _, err := openFile(dir, pageFileName(info.number, s), unix.O_RDONLY)
	if err != nil {
		return err
	}
	defer f.Close()
	return verifyFile(f, info)
}

// makeCopy makes one side from the other. It gets its name only when it is whole; the caller syncs the directory.
func makeCopy(dir backing.File, info fileInfo, s side) error {
	name, temporary := pageFileName(info.number, s), pageFileName(info.number, unfinished)
	err := copyFile(dir, pageFileName(info.number, s.other()), temporary, info)
	if err == nil {
		err = dir.Rename(temporary, dir, name, 0)
	}
	if err != nil {
		_ = dir.Unlink(temporary) // or the next sweep does
	}
	return named(name, err)
}

func copyFile(dir backing.File, from, to string, info fileInfo) error {
	source, _, err := openFile(dir, from, unix.O_RDONLY)
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := createFile(dir, to)
	if err != nil {
		return err
	}
	defer target.Close()
	buffer := make([]byte, min(info.stored, 1<<20))
	for offset := int64(0); offset < info.stored; offset += int64(len(buffer)) {
		buffer = buffer[:min(int64(len(buffer)), info.stored-offset)]
		if _, err := source.ReadAt(buffer, offset); err != nil {
			return err
		}
		if err := writeAll(target, buffer, offset); err != nil {
			return err
		}
	}
	if err := target.Sync(true); err != nil {
		return err
	}
	return verifyFile(target, info)
}

// tidy deletes the catalogue files that the durable header does not name, and makes the copies that are missing.
// Nothing depends on its success, and the next one tries again.
func (c *Catalogue) tidy() {
	names, err := listNames(c.dir)
	if err != nil {
		return
	}
	files := c.log.header.files
	for _, name := range names {
		needed := slices.ContainsFunc(files, func(f fileInfo) bool {
			return name == pageFileName(f.number, sideA) || name == pageFileName(f.number, sideB)
		})
		if !needed && pageFilePattern.MatchString(name) && !c.log.isBroken() {
			_ = c.dir.Unlink(name)
		}
	}
	made := false
	for _, info := range files {
		for _, s := range sides {
			if !slices.Contains(names, pageFileName(info.number, s)) && makeCopy(c.dir, info, s) == nil {
				made = true
			}
		}
	}
	if made {
		_ = c.dir.SyncDir()
	}
}

// mendCopies replaces a damaged or missing copy by the other. It reports whether there is a sound one.
func (c *Catalogue) mendCopies(info fileInfo, only ...side) (sound bool, err error) {
	for _, s := range only {
		if verifyCopy(c.dir, info, s) == nil {
			continue
		}
		if sound = verifyCopy(c.dir, info, s.other()) == nil; !sound {
			return false, nil
		}
		c.tree.file(info.number).remove(s)
		err = errors.Join(makeCopy(c.dir, info, s), c.dir.SyncDir())
	}
	return true, err
}
