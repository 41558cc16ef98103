package fs

import (
	"encoding/json"
	"fmt"
	"os"
	"runtime"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/store"
)

// Commands talk to a daemon by reading unlisted attributes of the mount's top
// directory, which a read-only mount allows too. No backing filesystem takes
// these names, so they hide nothing.
const (
	statusAttribute = "system.lz78fs.status"
	commitAttribute = "system.lz78fs.commit"
	claimAttribute  = "system.lz78fs.claim"
)

// Status is what a live mount has done since it was mounted.
type Status struct {
	store.Counters
	// Errors counts the failures that it logged.
	Errors int64 `json:"errors"`
	// BytesWritten counts what it wrote to blobs.
	BytesWritten int64 `json:"bytes_written"`
}

// status is the whole answer to statusAttribute.
type status struct {
	Status
	Shared       bool   `json:"shared"`
	Goroutines   int    `json:"goroutines"`
	PID          int    `json:"pid"`
	PIDNamespace string `json:"pid_namespace"`
	Settings     uint32 `json:"settings"`
}

// command answers a read of the attribute name, if that is one of the commands.
func (fs *filesystem) command(name string, caller fuse.Caller) (answer []byte, known bool, err error) {
	switch name {
	case statusAttribute:
		answer, err = json.Marshal(status{
			Status: Status{fs.store.Counters(), fs.failures.Load(), fs.written.Load()},
			Shared: fs.options.Shared, Goroutines: runtime.NumGoroutine(),
			PID: os.Getpid(), PIDNamespace: pidNamespace(), Settings: fs.options.fingerprint(),
		})
		return answer, true, err
	case commitAttribute:
		return nil, true, fs.commitAll()
	case claimAttribute:
		return nil, true, fs.claim(caller)
	}
	return nil, false, nil
}

func (m MountInfo) ask(command string) ([]byte, error) {
	answer := make([]byte, 4096)
	length, err := uninterrupted(func() (int, error) { return unix.Getxattr(m.MountPoint, command, answer) })
	return answer[:max(length, 0)], err
}

// Status asks the mount's daemon for its counters.
func (m MountInfo) Status() (Status, error) {
	answer, err := m.status()
	return answer.Status, err
}

func (m MountInfo) status() (answer status, err error) {
	text, err := m.ask(statusAttribute)
	if err == nil {
		err = json.Unmarshal(text, &answer)
	}
	if err != nil {
		return answer, fmt.Errorf("%s: asking the daemon for its counters: %w", m.MountPoint, err)
	}
	return answer, nil
}

func (m MountInfo) commit() error {
	if _, err := m.ask(commitAttribute); err != nil {
		return fmt.Errorf("%s: some changes could not be committed: %w; the daemon's log names the files", m.MountPoint, err)
	}
	return nil
}
