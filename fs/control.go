package fs

import (
	"encoding/json"
	"errors"
	"fmt"
	"runtime"

	"golang.org/x/sys/unix"

	"lz78fs/store"
)

// Commands talk to a daemon through two unlisted attributes of the mount's top
// directory. No backing filesystem takes these names, so they hide nothing.
const (
	statusAttribute = "system.lz78fs.status"
	commitAttribute = "system.lz78fs.commit"
)

// Status is what a live mount has done since it was mounted.
type Status struct {
	store.Counters
	// Errors counts the failures that it logged.
	Errors int64 `json:"errors"`
}

// status is the whole answer to statusAttribute.
type status struct {
	Status
	Shared     bool `json:"shared"`
	Goroutines int  `json:"goroutines"`
}

func (fs *filesystem) statusJSON() []byte {
	answer := status{Status{fs.store.Counters(), fs.failures.Load()}, fs.options.Shared, runtime.NumGoroutine()}
	text, _ := json.Marshal(answer) // numbers and flags always can be
	return text
}

// Status asks the mount's daemon for its counters.
func (m MountInfo) Status() (Status, error) {
	answer, err := m.status()
	return answer.Status, err
}

func (m MountInfo) status() (answer status, err error) {
	text := make([]byte, 4096)
	length, err := uninterrupted(func() (int, error) { return unix.Getxattr(m.MountPoint, statusAttribute, text) })
	if err == nil {
		err = json.Unmarshal(text[:length], &answer)
	}
	if err != nil {
		return answer, fmt.Errorf("%s: asking the daemon for its counters: %w", m.MountPoint, err)
	}
	return answer, nil
}

// commitAll makes every change so far durable.
func (fs *filesystem) commitAll() error {
	var failures []error
	for _, h := range fs.files.snapshot() {
		if h.writes {
			fs.wrote.Store(true)
			failures = append(failures, fs.named(h.node, h.file.Tidy()))
		}
	}
	return errors.Join(append(failures, fs.syncBacking())...)
}

func (fs *filesystem) named(n *node, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", fs.nodes.describe(n), err)
}

func (fs *filesystem) syncBacking() error {
	if !fs.wrote.Swap(false) {
		return nil
	}
	if err := unix.Syncfs(fs.root); err != nil {
		return fmt.Errorf("syncing the backing filesystem: %w", err)
	}
	return nil
}

// abandon commits the files that are still in use and refuses further changes
// to them, so that the process can exit under their users.
func (fs *filesystem) abandon() error {
	fs.stopping.Store(true)
	var failures []error
	for _, h := range fs.files.snapshot() {
		if h.writes {
			// Dropping the kernel's pages makes it send those changed through a mapping.
			fs.server.InodeNotify(h.node.id, 0, 0)
			failures = append(failures, fs.named(h.node, h.file.EndWrite()))
		}
	}
	fs.wrote.Store(true)
	return errors.Join(append(failures, fs.syncBacking())...)
}

// shutDown releases what the kernel did not, once it sends no more requests.
func (fs *filesystem) shutDown() error {
	var failures []error
	for _, h := range fs.files.snapshot() {
		failures = append(failures, fs.named(h.node, fs.release(h)))
	}
	for _, h := range fs.dirs.snapshot() {
		closeFD(h.fd)
	}
	fs.nodes.closePins()
	fs.store.Close()
	return errors.Join(append(failures, fs.syncBacking())...)
}
