package files

import (
	"errors"

	"golang.org/x/sys/unix"
)

// A file moves between its directory and an archive only while no request uses a name or an attribute. So every such
// request runs under Set.placement: shared, unless it must change an archive. Reads and writes of open files go on meanwhile.

// errNotAlone asks for a request to be run again, with placement to itself. It has changed nothing yet.
var errNotAlone = errors.New("the request must run alone")

// notLooseError reports that a file has no backing file. A request that alters it is run again once it has one.
type notLooseError struct{ file *File }

func (e notLooseError) Error() string { return "the file is archived" }
func (e notLooseError) Unwrap() error { return unix.ESTALE }

// Look runs a request that changes nothing.
func (s *Set) Look(request func() error) error {
	s.placement.RLock()
	defer s.placement.RUnlock()
	return request()
}

// Alter runs any other, as often as that takes.
func (s *Set) Alter(request func() error) error {
	for {
		err := s.Look(request)
		if errors.Is(err, errNotAlone) {
			err = s.runAlone(request)
		}
		notLoose, ok := errors.AsType[notLooseError](err)
		if !ok {
			return err
		} else if err := notLoose.file.copyOut(); err != nil {
			return err
		}
	}
}

func (s *Set) runAlone(request func() error) error {
	s.placement.Lock()
	defer s.placement.Unlock()
	s.isAlone = true
	s.aloneRuns++
	defer func() { s.isAlone = false }()
	return request()
}

// Placement changes whenever an archived name may have become, or given way to, a loose one. Ask within Look or Alter.
func (d Dir) Placement() uint64 { return d.set.aloneRuns }

// edit runs a user's change of an archive.
func (s *Set) edit(in *openArchive, change func() error) error {
	switch {
	case !in.Writable:
		return unix.EROFS
	case !s.isAlone:
		return errNotAlone
	}
	if err := change(); err != nil || !s.config.DirSync {
		return err
	}
	return in.Sync()
}
