package backingtest

import (
	"io"
	"slices"

	"golang.org/x/sys/unix"
)

// Fault is a way for a Recorder's call to fail.
type Fault struct {
	Err error
	// calls are those that it can meet, or nil for all. If it lasts, it meets every later one too.
	calls []string
	lasts bool
}

// Faults are one failed call, a disk that fills up, and one short write.
var Faults = []Fault{
	{Err: unix.EIO},
	{Err: unix.ENOSPC, calls: []string{"Create", "Pwrite", "Mkdir", "Mknod", "Symlink", "Link", "Rename", "SetXattr"}, lasts: true},
	{Err: io.ErrShortWrite, calls: []string{"Pwrite"}},
}

// Fail lets some of the calls pass that a Fault can meet. stop returns the first that has failed, or "".
func (r *Recorder) Fail(f Fault, passing int) (stop func() string) {
	var first string
	r.SetBefore(func(call string) error {
		if f.calls != nil && !slices.Contains(f.calls, call) {
			return nil
		} else if passing--; passing == -1 {
			first = call
		} else if passing > -1 || !f.lasts {
			return nil
		}
		return f.Err
	})
	return func() string {
		r.SetBefore(nil)
		return first
	}
}
