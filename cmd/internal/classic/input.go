package classic

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/term"

	"lz78fs/cmd/internal/output"
)

// An Input is the file, pipe or device that a job reads.
type Input struct {
	name string // for messages
	file *os.File
	info fs.FileInfo

	// size is -1 unless file can be read again and at any offset.
	size   int64
	peeked []byte // taken from file, and not yet read
	taken  int64  // from file
}

func openInput(path Path) (*Input, error) {
	in := &Input{name: "standard input", file: os.Stdin, size: -1}
	var err error
	if !path.isStandard() {
		in.name = string(path)
		if in.file, err = os.Open(in.name); err != nil {
			return nil, output.Failure("open", in.name, err)
		}
	}
	if in.info, err = in.file.Stat(); err == nil && in.info.IsDir() {
		err = syscall.EISDIR
	}
	if err != nil {
		in.close()
		return nil, output.Failure("read", in.name, err)
	}
	// The files in /proc claim to be empty, and standard input may start anywhere.
	if at, err := in.file.Seek(0, io.SeekCurrent); err == nil && at == 0 && in.IsRegular() && in.info.Size() > 0 {
		in.size = in.info.Size()
	}
	return in, nil
}

func (in *Input) close() { _ = in.file.Close() } // nothing was written that is still needed

func (in *Input) isTerminal() bool { return term.IsTerminal(int(in.file.Fd())) }

// IsRegular reports whether the input is a regular file.
func (in *Input) IsRegular() bool { return in.info.Mode().IsRegular() }

// Mode returns the low bits of the input's st_mode.
func (in *Input) Mode() uint16 {
	if stat, ok := in.info.Sys().(*syscall.Stat_t); ok {
		return uint16(stat.Mode)
	}
	return uint16(in.info.Mode().Perm())
}

// Size returns the input's length, or -1 if only reading it can tell.
func (in *Input) Size() int64 { return in.size }

// Length returns Size, or where that is unknown the bytes read so far.
func (in *Input) Length() int64 { return max(in.size, in.taken) }

// Peek returns the first n bytes, or all if there are fewer, and leaves them
// to be read. It must come before any read.
func (in *Input) Peek(n int) ([]byte, error) {
	head, err := io.ReadAll(io.LimitReader(in.file, int64(n)))
	in.peeked, in.taken = head, int64(len(head))
	return head, output.Failure("read", in.name, err)
}

// File returns the input if it can be read at any offset, and otherwise nil.
func (in *Input) File() *os.File {
	if in.size < 0 {
		return nil
	}
	return in.file
}

func (in *Input) read(p []byte) (int, error) {
	if len(in.peeked) > 0 {
		n := copy(p, in.peeked)
		in.peeked = in.peeked[n:]
		return n, nil
	}
	n, err := in.file.Read(p)
	in.taken += int64(n)
	if !errors.Is(err, io.EOF) {
		err = output.Failure("read", in.name, err)
	}
	return n, err
}

// Rewind returns the input as a file, at its start. One that cannot seek is
// first copied to a temporary file, and so must not have been read yet.
func (j *Job) Rewind() (*os.File, error) {
	in := j.Input
	if in.size < 0 {
		j.ShowProgress("reading", -1)
		if err := j.spool(); err != nil {
			return nil, err
		}
	}
	in.peeked, in.taken = nil, 0
	_, err := in.file.Seek(0, io.SeekStart)
	return in.file, output.Failure("read", in.name, err)
}

func (j *Job) spool() error {
	spool, err := output.Spool()
	if err != nil {
		return err
	}
	size, err := Copy(func(p []byte) (int, error) {
		n, err := spool.Write(p)
		return n, output.Failure("copy the input to $TMPDIR,", os.TempDir(), err)
	}, j)
	j.Input.close()
	j.Input.file, j.Input.size = spool, size
	return err
}
