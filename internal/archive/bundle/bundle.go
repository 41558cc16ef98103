package bundle

import (
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

const (
	// MaxContent bounds the pieces of one bundle, in bytes.
	MaxContent = 64 << 20
	// MaxRuns bounds the runs of one file.
	MaxRuns = 1 << 20

	defaultChunkSize = store.MaxChunkSize
	extension        = ".bundle"
)

// Run says that Length bytes of a file at offset At are at Offset of bundle number Bundle.
// A file's runs are in order of At and do not overlap. What none covers is a hole.
type Run struct {
	At, Length int64
	Bundle     uint64
	Offset     int64
}

// Range is Length bytes at Offset of a bundle's plain content.
type Range struct{ Offset, Length int64 }

func (r Range) end() int64 { return r.Offset + r.Length }

// Info is what the catalogue remembers of a bundle.
type Info struct {
	// Number counts from 1. Tag is random, and tells a bundle from its compacted successor.
	Number, Tag uint64
	// Size is the plain size of the blob.
	Size int64
	// Live is the bytes of pieces that are not zeroed.
	Live int64
	// Stored is the length of the blob when it was written.
	Stored int64
}

// Name is that of the bundle's file in the archive's directory.
func (i Info) Name() string { return fmt.Sprintf("%d-%016x%s", i.Number, i.Tag, extension) }

// ParseName accepts only what Info.Name gives.
func ParseName(name string) (number, tag uint64, ok bool) {
	numberText, tagText, _ := strings.Cut(strings.TrimSuffix(name, extension), "-")
	number, numberErr := strconv.ParseUint(numberText, 10, 64)
	tag, tagErr := strconv.ParseUint(tagText, 16, 64)
	if numberErr != nil || tagErr != nil || number == 0 || (Info{Number: number, Tag: tag}).Name() != name {
		return 0, 0, false
	}
	return number, tag, true
}

// errMalformed reports plain content that no Writer would have made.
var errMalformed = errors.New("it is malformed")

func malformed(part string) error { return fmt.Errorf("its %s: %w", part, errMalformed) }

// isDamage tells lasting damage from a failure that may pass.
func isDamage(err error) bool {
	_, isOfBlob := errors.AsType[*store.DamageError](err)
	return isOfBlob || errors.Is(err, errMalformed)
}

// unreadable names the bundle in err, and makes it EIO. It hides ENOENT, which would say that a user's file does not exist.
func unreadable(name string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		err = errors.New(err.Error())
	}
	return fmt.Errorf("bundle %s: %w: %w", name, unix.EIO, err)
}

// blobFile is a bundle that is open for reading.
type blobFile struct {
	*store.File
	file backing.File
}

func openBlob(dir backing.File, s *store.Store, info Info, options store.FileOptions) (blobFile, error) {
	// Whoever can write the directory could put a symlink or a FIFO there.
	file, err := dir.Open(info.Name(), unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK)
	if err != nil {
		return blobFile{}, err
	}
	blob, err := s.Open(file, options)
	if err != nil {
		file.Close()
		return blobFile{}, err
	}
	b := blobFile{blob, file}
	if size := blob.Size(); size != info.Size {
		b.close()
		return blobFile{}, fmt.Errorf("its plain size is %d, and should be %d", size, info.Size)
	}
	return b, nil
}

func (b blobFile) close() {
	_ = b.Close() // nothing was written
	b.file.Close()
}
