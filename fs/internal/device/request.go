package device

import (
	"encoding/binary"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// From linux/fuse.h.
const (
	headerSize, replyHeaderSize = 40, 16

	opForget        = 2
	opRead          = 15
	opWrite         = 16
	opRelease       = 18
	opFsync         = 20
	opReadDir       = 28
	opReleaseDir    = 29
	opFsyncDir      = 30
	opBatchForget   = 42
	opFallocate     = 43
	opReadDirPlus   = 44
	opCopyFileRange = 47
)

// largeWrite is the size from which waking a thread is a small part of a write.
const largeWrite = 64 << 10

// request is a message from the kernel, at least headerSize long.
type request []byte

func (r request) opcode() uint32 { return binary.NativeEndian.Uint32(r[4:]) }

// caller is the thread that asks, or 0 for one that the daemon cannot see.
func (r request) caller() uint32 { return binary.NativeEndian.Uint32(r[32:]) }

// isAftermath reports a request that no caller waits for.
func (r request) isAftermath() bool {
	return r.isForget() || r.opcode() == opRelease || r.opcode() == opReleaseDir
}

func (r request) isForget() bool { return r.opcode() == opForget || r.opcode() == opBatchForget }

// isHeavy reports a request that usually takes long, or comes with others of its kind.
func (r request) isHeavy() bool {
	switch r.opcode() {
	case opRead, opFsync, opFsyncDir, opFallocate, opCopyFileRange:
		return true
	}
	return r.opcode() == opWrite && len(r) >= largeWrite
}

func (r request) replyHeader(status fuse.Status, length int) []byte {
	header := make([]byte, replyHeaderSize)
	binary.NativeEndian.PutUint32(header, uint32(replyHeaderSize+length))
	binary.NativeEndian.PutUint32(header[4:], uint32(-status))
	copy(header[8:], r[8:16])
	return header
}
