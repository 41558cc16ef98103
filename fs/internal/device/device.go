// Package device reads a mount's requests from the FUSE device, and answers them.
//
// go-fuse mounts, parses and dispatches. Its own loop puts a thread to sleep
// after every reply and wakes another for the next request, which is half the
// cost of a small one. This loop polls instead while one program streams requests.
package device

import (
	"encoding/binary"
	"errors"
	"os"
	"slices"
	"strconv"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

const unknownFD = -1

// Connection is a mount. Its Server sends notifications.
type Connection struct {
	*fuse.Server
	handler fuse.RawFileSystem
	options fuse.MountOptions
	fd      int // the Server's own
}

// mounting keeps two mounts of one process from confusing their descriptors.
var mounting sync.Mutex

// Mount is fuse.NewServer.
func Mount(handler fuse.RawFileSystem, mountPoint string, options fuse.MountOptions) (*Connection, error) {
	mounting.Lock()
	defer mounting.Unlock()
	before := openDevices()
	server, err := fuse.NewServer(handler, mountPoint, &options)
	if err != nil {
		return nil, err
	}
	c := &Connection{Server: server, handler: handler, options: options, fd: unknownFD}
	// go-fuse does not say which descriptor it has.
	if added := slices.DeleteFunc(openDevices(), func(fd int) bool { return slices.Contains(before, fd) }); len(added) == 1 {
		c.fd = added[0]
	}
	return c, nil
}

func openDevices() (fds []int) {
	entries, _ := os.ReadDir("/proc/self/fd") // without it, go-fuse serves
	for _, entry := range entries {
		target, _ := os.Readlink("/proc/self/fd/" + entry.Name())
		if fd, err := strconv.Atoi(entry.Name()); err == nil && target == "/dev/fuse" {
			fds = append(fds, fd)
		}
	}
	return fds
}

// ServePolling is Serve for a filesystem that answers most requests in microseconds.
func (c *Connection) ServePolling() {
	if c.fd != unknownFD {
		if err := c.poll(); !errors.Is(err, unix.ENODEV) {
			c.options.Logger.Printf("serving without polling: %v", err)
		}
	}
	// After an unmount, this only closes the device.
	c.Serve()
}

func (c *Connection) poll() error {
	protocol := fuse.NewProtocolServer(c.handler, &c.options)
	// The Server has answered the kernel's greeting, but the layout of later requests depends on it too.
	greeting, err := binary.Append(nil, binary.NativeEndian, c.KernelSettings())
	if err != nil {
		return err
	}
	if _, status := protocol.HandleRequest([][]byte{greeting}, [][]byte{make([]byte, smallReply)}); !status.Ok() {
		return unix.Errno(status)
	}
	return newReaders(&answerer{c, protocol}, c.options.MaxInflightRequestBytes/bufferSize).run()
}
