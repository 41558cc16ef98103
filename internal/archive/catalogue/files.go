package catalogue

import (
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// side tells a file's two copies apart.
type side int

const (
	sideA side = iota
	sideB
	// unfinished is a copy of a catalogue file until it is whole.
	unfinished
)

var (
	sides    = [...]side{sideA, sideB}
	suffixes = [...]string{".a", ".b", ".new"}

	pageFilePattern = regexp.MustCompile(`^([1-9][0-9]{0,14})\.catalogue\.(a|b|new)$`)

	errNotRegular = errors.New("it is not a regular file")
)

func (s side) other() side { return 1 - s }

func logName(s side) string { return "edits" + suffixes[s] }

func pageFileName(number uint64, s side) string {
	return strconv.FormatUint(number, 10) + ".catalogue" + suffixes[s]
}

// Owns reports whether this package gives files such a name.
func Owns(name string) bool {
	return name == logName(sideA) || name == logName(sideB) || pageFilePattern.MatchString(name)
}

// named adds a file's name to an error, if there is one.
func named(name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", name, err)
}

// onBothSides overlaps the waits for two copies.
func onBothSides(do func(side)) {
	var other sync.WaitGroup
	other.Go(func() { do(sideB) })
	do(sideA)
	other.Wait()
}

// openFile opens nothing but a regular file, and returns its length too.
func openFile(dir backing.File, name string, flags int) (backing.File, int64, error) {
	f, err := dir.Open(name, flags|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_NOCTTY)
	if err != nil {
		return backing.File{}, 0, err
	}
	var st unix.Stat_t
	if err = f.Stat(&st); err == nil && st.Mode&unix.S_IFMT != unix.S_IFREG {
		err = errNotRegular
	}
	if err != nil {
		f.Close()
		return backing.File{}, 0, err
	}
	return f, st.Size, nil
}

// createFile replaces what has the name. It never writes through it, as it could be a link to anything.
func createFile(dir backing.File, name string) (backing.File, error) {
	const flags = unix.O_RDWR | unix.O_CREAT | unix.O_EXCL
	f, err := dir.Create(name, flags, 0o600)
	if errors.Is(err, unix.EEXIST) && dir.Unlink(name) == nil {
		f, err = dir.Create(name, flags, 0o600)
	}
	if err == nil && (name == logName(sideA) || name == logName(sideB)) {
		f.KeepInPlace() // or the room that it sets aside would be of no use
	}
	var st unix.Stat_t
	if err == nil && os.Geteuid() == 0 && dir.Stat(&st) == nil && st.Uid != 0 {
		_ = f.Chown(int(st.Uid), int(st.Gid)) // not every filesystem has owners
	}
	return f, err
}

func writeAll(f backing.File, p []byte, offset int64) error {
	for len(p) > 0 {
		n, err := f.WriteAt(p, offset)
		if err != nil {
			return err
		} else if n == 0 {
			return io.ErrShortWrite
		}
		p, offset = p[n:], offset+int64(n)
	}
	return nil
}

func listNames(dir backing.File) (names []string, err error) {
	listing, err := dir.Open(".", unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return nil, err
	}
	defer listing.Close()
	for buffer := make([]byte, 8<<10); ; {
		n, err := listing.ReadDir(buffer)
		if err != nil || n == 0 {
			return names, err
		}
		_, _, names = unix.ParseDirent(buffer[:n], -1, names)
	}
}
