// Package control is the one channel by which commands talk to a live daemon. It knows no file.
//
// A request is the name of an extended attribute that a client reads in the mount, and the answer is its value. No backing
// filesystem takes these names, so they hide nothing. Unlike a socket, that reaches the daemon from every namespace that
// has the mount, needs no place to be found in, and comes with the caller's user id and the file that it is about.
//
// A request is answered at once, so none occupies a reader of the FUSE device. What takes long runs as a task,
// which its client asks about again and again. A task whose client has stopped asking is cancelled.
// Only a program that was built with the first release still waits in its request for a commit.
//
// Its one lock, Server.mu, guards the tasks.
package control

import "syscall"

const (
	prefix = "system.lz78fs."
	// statusName gives the daemon's Status, to anyone who may enter the mount.
	statusName = prefix + "status"
	// taskPrefix is followed by a request in JSON. The kernel limits the whole name to 255 bytes.
	taskPrefix = prefix + "task "
	// bodyPrefix is followed by a task's id. A client sets it, piece by piece, to what is too long for the request.
	bodyPrefix = prefix + "body "
	// maxValue is the kernel's limit on a piece, and on an answer.
	maxValue = 64 << 10
	// MaxBody is the most that a daemon holds of all bodies together.
	MaxBody = 48 << 20
)

// Command is what a daemon can be asked to do.
type Command string

const (
	// Commit makes every change so far durable.
	Commit Command = "commit"
	// AllowChanges readies a mount that started read-only for a remount.
	AllowChanges Command = "claim"
	// Rewrite stores anew the file that it is asked of.
	Rewrite Command = "rewrite"
	// Step changes the archive of the directory that it is asked of.
	Step Command = "step"
)

func (c Command) isInFirstRelease() bool { return c == Commit || c == AllowChanges }

// Request is a command with its arguments: a Body for Step, and the others for Rewrite.
type Request struct {
	Command   Command  `json:"do"`
	Codec     string   `json:"codec,omitempty"`
	ChunkSize int      `json:"chunk_size,omitempty"`
	Parity    string   `json:"parity,omitempty"`
	ModTime   [2]int64 `json:"mtime,omitzero"`
	Body      []byte   `json:"-"`
}

// Result is how a task has ended.
type Result struct {
	Changed bool `json:"changed,omitempty"`
	// Body has at most 40 KiB.
	Body []byte `json:"body,omitempty"`
	// Errno is not 0 if it has failed, and Message then says more.
	Errno   syscall.Errno `json:"errno,omitempty"`
	Message string        `json:"message,omitempty"`
}

// poll starts a task, unless one with its ID is running.
type poll struct {
	ID uint64 `json:"id"`
	Request
	// BodyLength is that of the Body which was sent before.
	BodyLength int  `json:"body,omitempty"`
	Cancel     bool `json:"cancel,omitempty"`
	// Again says that it was started before. If its lease has run out since, it counts as cancelled.
	Again bool `json:"again,omitempty"`
}

type report struct {
	Progress float64 `json:"progress"`
	Result   *Result `json:"result,omitempty"`
}
