package catalogue

import (
	"errors"
	"io"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// Fetch takes each file of which neither copy is sound from another directory, if a copy there has its checksum.
// Such a file never changes, so this may run beside the writer. A Catalogue that was open may not see it.
func (c *Catalogue) Fetch(other backing.File) error {
	c.writeMu.Lock()
	defer c.writeMu.Unlock()
	v := c.readVersion(nil)
	if v.err != nil {
		return v.err
	}
	v.tree.closeExcept(nil)
	var failures error
	for _, info := range v.header.files {
		if verifyCopy(c.dir, info, sideA) == nil || verifyCopy(c.dir, info, sideB) == nil {
			continue
		}
		for _, s := range sides {
			if verifyCopy(other, info, s) == nil {
				failures = errors.Join(failures, named(pageFileName(info.number, s), fetch(c.dir, other, info, s)))
				break
			}
		}
	}
	return failures
}

// fetch replaces a damaged file only by one that is whole, since some of its pages may be intact.
func fetch(dir, other backing.File, info fileInfo, s side) error {
	name, temporary := pageFileName(info.number, s), pageFileName(info.number, unfinished)
	source, _, err := openFile(other, name, unix.O_RDONLY)
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := createFile(dir, temporary)
	if err != nil {
		return err
	}
	if _, err = io.Copy(io.NewOffsetWriter(target, 0), io.NewSectionReader(source, 0, info.stored)); err == nil {
		err = errors.Join(target.Sync(true), verifyFile(target, info))
	}
	if target.Close(); err == nil {
		err = dir.Rename(temporary, dir, name, 0)
	}
	if err != nil {
		_ = dir.Unlink(temporary) // or the next sweep does
		return err
	}
	return dir.SyncDir()
}
