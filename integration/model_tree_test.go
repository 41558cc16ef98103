package integration

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

const (
	// recently stands for any modification time that a write gave.
	recently = -1
	// The times that the test sets lie before this one.
	latestSetTime = 1_500_000_000
	keptSteps     = 60
)

// modelFile is one inode.
type modelFile struct {
	number int
	// size is the last one seen, and only steers where the steps go.
	size atomic.Int64
	// unreadable are the offsets of the pieces that damage took. It changes between rounds.
	unreadable []int64
	// linkedAt is when it first got a second name, or 0.
	linkedAt atomic.Int64
	lostName atomic.Bool

	// changing is held across a change of content or time, and adjusting across one of another attribute.
	// The kernel runs them one at a time too, so this hides no race, and gives the model their order.
	changing, adjusting sync.Mutex

	mu                  sync.Mutex
	content             history
	mode, modTime, note attribute
	steps               []string
}

// edit runs use while nobody else looks at the file's model.
func (f *modelFile) edit(use func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	use()
}

func (f *modelFile) judge(check func() error) (err error) {
	f.edit(func() { err = check() })
	return err
}

func (f *modelFile) logStep(line string) {
	f.edit(func() { f.steps = append(f.steps[max(len(f.steps)-keptSteps, 0):], line) })
}

func (f *modelFile) lastSteps() (text string) {
	f.edit(func() { text = fmt.Sprintf("the last steps of file %d:\n%s", f.number, strings.Join(f.steps, "\n")) })
	return text
}

// modelDir is one directory of files.
type modelDir struct {
	// mu is shared while a name is being opened, and exclusive while one changes.
	mu sync.RWMutex
	// names has the directory's path in the mount, or both if a rename of it failed.
	names []string
	// entries has the files that each name may lead to, where nil is no file. There are several after a failure.
	// A file in a subdirectory has a slash in its name.
	entries map[string][]*modelFile
	// subdirs says of each whether it exists for certain.
	subdirs map[string]bool
}

// knownNames lists the names whose file is certain.
func (d *modelDir) knownNames() []string {
	if len(d.names) > 1 {
		return nil
	}
	return slices.DeleteFunc(slices.Sorted(maps.Keys(d.entries)), func(name string) bool { return len(d.entries[name]) > 1 })
}

func (d *modelDir) knownSubdirs() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(d.subdirs)), func(name string) bool { return !d.subdirs[name] })
}

// point records that a name now leads to f, or may if the call failed.
func (d *modelDir) point(name string, f *modelFile, err error) {
	before, existed := d.entries[name]
	switch {
	case err != nil && existed:
		d.entries[name] = append(before, f)
	case err != nil:
		d.entries[name] = []*modelFile{nil, f}
	case f == nil:
		delete(d.entries, name)
	default:
		d.entries[name] = []*modelFile{f}
	}
}
