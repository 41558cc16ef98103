package device

import (
	"encoding/binary"
	"errors"
	"runtime/debug"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

const (
	// bufferSize holds the largest request or reply, and smallReply any but those of reads and listings.
	bufferSize = fuse.MAX_KERNEL_WRITE + 4096
	smallReply = 64<<10 + 4096
)

var buffers = sync.Pool{New: func() any { return new([bufferSize]byte) }}

// answerer is the kernel's side of readers.
type answerer struct {
	*Connection
	protocol *fuse.ProtocolServer
}

var _ queue = (*answerer)(nil)

// await yields between looks, in case the program that it waits for is on this core.
func (a *answerer) await(limit time.Duration) {
	device := []unix.PollFd{{Fd: int32(a.fd), Events: unix.POLLIN}}
	for start := time.Now(); time.Since(start) < limit; {
		if ready, _ := unix.Poll(device, 0); ready > 0 {
			return
		}
		unix.RawSyscallNoError(unix.SYS_SCHED_YIELD, 0, 0, 0)
	}
}

func (a *answerer) next(buffer []byte) (request, error) {
	for {
		length, err := unix.Read(a.fd, buffer)
		switch {
		case errors.Is(err, unix.EINTR) || errors.Is(err, unix.ENOENT): // a signal came, or the request was withdrawn
		case err != nil:
			return nil, err
		case length < headerSize:
			return nil, unix.EPROTO
		default:
			return buffer[:length], nil
		}
	}
}

func (a *answerer) answer(r request, room []byte) {
	switch r.opcode() {
	case opRead:
		if !a.options.Debug {
			a.answerRead(r)
			return
		}
		fallthrough
	case opReadDir, opReadDirPlus:
		large := buffers.Get().(*[bufferSize]byte)
		defer buffers.Put(large)
		room = large[:]
	}
	if length, status := a.protocol.HandleRequest([][]byte{r}, [][]byte{room}); !status.Ok() {
		a.send(r.replyHeader(status, 0))
	} else if length > 0 {
		a.send(room[:length])
	}
}

// answerRead hands the kernel the handler's own slices, which the ProtocolServer would copy.
func (a *answerer) answerRead(r request) {
	defer func() {
		if cause := recover(); cause != nil {
			a.options.Logger.Printf("panic in a read: %v\n%s", cause, debug.Stack())
			a.send(r.replyHeader(fuse.EIO, 0))
		}
	}()
	var in fuse.ReadIn
	if _, err := binary.Decode(r, binary.NativeEndian, &in); err != nil || in.Size > bufferSize {
		a.send(r.replyHeader(fuse.EINVAL, 0))
		return
	}
	room := buffers.Get().(*[bufferSize]byte)
	defer buffers.Put(room)
	result, status := a.handler.Read(nil, &in, room[:in.Size])
	if !status.Ok() {
		a.send(r.replyHeader(status, 0))
		return
	}
	defer result.Done()
	parts := make([][]byte, 1)
	if sliced, ok := result.(slicedResult); ok {
		parts, status = sliced.Slices()
	} else {
		parts[0], status = result.Bytes(room[:in.Size])
	}
	if !status.Ok() {
		a.send(r.replyHeader(status, 0))
		return
	}
	a.send(append([][]byte{r.replyHeader(fuse.OK, result.Size())}, parts...)...)
}

type slicedResult interface {
	Slices() ([][]byte, fuse.Status)
}

func (a *answerer) send(parts ...[]byte) {
	_, err := unix.Writev(a.fd, parts)
	for errors.Is(err, unix.EINTR) {
		_, err = unix.Writev(a.fd, parts)
	}
	// No one waits for the reply after an interruption or an unmount.
	if err != nil && !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ENODEV) {
		a.options.Logger.Printf("replying to the kernel: %v", err)
	}
}
