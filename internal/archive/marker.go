package archive

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// markerStart is a blob's magic and version 3, which an older lz78fs refuses by number. No blob
// has 0 for its chunk size, so nothing that is written through a mount starts so.
const (
	markerStart = "\x89LZ78FS\n\x03\x00\x00M"
	// markerLength is no blob's, and enough for an older lz78fs to come to the version.
	markerLength = 80
)

var (
	// ErrNoArchive reports a marker whose archive is not above it.
	ErrNoArchive = fmt.Errorf("it has archived files, but their archive is missing; copy or mount the whole backing directory, with its %s: %w", DirName, unix.EIO)
	// errUsersFile reports a file that only has a marker's name.
	errUsersFile = fmt.Errorf("a user's own file has the name of a marker: %w", unix.EEXIST)
)

type marker struct{ archive, listing uint64 }

func (m marker) encode() []byte {
	content := binary.LittleEndian.AppendUint64([]byte(markerStart), m.archive)
	content = binary.LittleEndian.AppendUint64(content, m.listing)
	content = append(content, make([]byte, markerLength-8-len(content))...)
	return binary.LittleEndian.AppendUint64(content, xxh3.Hash(content))
}

func parseMarker(content []byte) (marker, error) {
	if len(content) == markerLength {
		fields := content[len(markerStart):]
		m := marker{binary.LittleEndian.Uint64(fields), binary.LittleEndian.Uint64(fields[8:])}
		if m.listing != 0 && m.listing <= maxID && bytes.Equal(content, m.encode()) {
			return m, nil
		}
	}
	if len(content) == 0 || store.LooksEncoded(content) && len(content) != markerLength && !bytes.HasPrefix(content, []byte(markerStart)) {
		return marker{}, errUsersFile
	}
	return marker{}, fmt.Errorf("%w: a marker fails its checksum", ErrDamaged)
}

// readMarker also returns the marker's owner.
func readMarker(dir backing.File, name string) (marker, uint32, error) {
	var st unix.Stat_t
	if err := dir.StatAt(name, &st); err != nil {
		return marker{}, 0, err
	} else if st.Mode&unix.S_IFMT != unix.S_IFREG {
		return marker{}, 0, errUsersFile
	}
	f, err := dir.Open(name, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_NOCTTY)
	if errors.Is(err, unix.EACCES) && st.Size != int64(markerLength) {
		return marker{}, 0, errUsersFile
	} else if err != nil {
		return marker{}, 0, err
	}
	defer f.Close()
	content := make([]byte, 2*markerLength)
	n, err := f.ReadAt(content, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return marker{}, 0, err
	} else if err := f.Stat(&st); err != nil {
		return marker{}, 0, err
	}
	m, err := parseMarker(content[:n])
	return m, st.Uid, err
}

// RefuseStray takes a name that a listing of dir has given, and that no archive above Hides. It fails if that is a marker.
func RefuseStray(dir backing.File, name string) error {
	if !IsMarkerName(name) {
		return nil
	}
	switch _, _, err := readMarker(dir, name); {
	case backing.IsOneOf(err, errUsersFile, unix.ENOENT):
		return nil
	case err == nil || errors.Is(err, ErrDamaged):
		return ErrNoArchive
	default:
		return err
	}
}

// markedListing returns 0 for a directory that has no marker. One sound marker will do.
func (a *Archive) markedListing(dir backing.File) (listing uint64, failure error) {
	for _, name := range a.markers {
		listing, err := a.readOwnMarker(dir, name)
		if err == nil {
			return listing, nil
		} else if !backing.IsOneOf(err, errUsersFile, unix.ENOENT) {
			failure = err
		}
	}
	return 0, failure
}

func (a *Archive) readOwnMarker(dir backing.File, name string) (uint64, error) {
	m, owner, err := readMarker(dir, name)
	switch {
	case err != nil:
		return 0, err
	case m.archive != a.id:
		return 0, ErrNoArchive
	case owner != 0 && owner != a.owner.uid:
		// Or whoever can write to one directory could have it show another's files.
		return 0, fmt.Errorf("%w: the marker %s belongs neither to root nor to the archive's owner", ErrDamaged, name)
	}
	return m.listing, nil
}

// writeMarkers replaces no user's file. An empty one is a damaged marker only if the directory hadListing. The caller syncs dir.
func (a *Archive) writeMarkers(dir backing.File, listing uint64, hadListing bool) error {
	var missing []string
	for _, name := range a.markers {
		if found, err := a.readOwnMarker(dir, name); errors.Is(err, errUsersFile) && (!hadListing || !isEmptyFile(dir, name)) {
			return err
		} else if found != listing {
			missing = append(missing, name)
		}
	}
	for _, name := range missing {
		hidden := a.newHiddenName()
		err := a.writeMarker(dir, hidden, listing)
		if err == nil {
			err = dir.Rename(hidden, dir, name, 0)
		}
		if err != nil {
			_ = dir.Unlink(hidden) // the next job sweeps it up
			return err
		}
	}
	return nil
}

func isEmptyFile(dir backing.File, name string) bool {
	var st unix.Stat_t
	return dir.StatAt(name, &st) == nil && st.Mode&unix.S_IFMT == unix.S_IFREG && st.Size == 0
}

func (a *Archive) writeMarker(dir backing.File, name string, listing uint64) error {
	f, err := dir.Create(name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	defer f.Close()
	a.giveToOwner(f)
	if n, err := f.WriteAt(marker{a.id, listing}.encode(), 0); err != nil {
		return err
	} else if n < markerLength {
		return unix.ENOSPC
	}
	return f.Sync(true)
}
