// Encode compresses a file or a pipe into a classic LZ78 or Huffman file.
package main

import (
	"errors"
	"io"
	"io/fs"
	"os"

	"lz78fs/cmd/internal/classic"
	"lz78fs/cmd/internal/output"
	"lz78fs/huffman"
	"lz78fs/lz78"
)

var version = "devel"

const description = `Compress a file or a pipe into a classic LZ78 or Huffman file.

Examples:

	PROGRAM -v -i notes.txt -o notes.lz78
	tar c src | PROGRAM --codec huffman > src.tar.huff`

func main() { os.Exit(classic.Main(new(command), description, version)) }

type command struct {
	classic.Flags
	Codec codec `placeholder:"lz78|huffman" help:"The format to write. The default is lz78, or the one that --magic belongs to."`
	Magic magic `placeholder:"HEX" help:"The edition to write: 8BADBEEF (default) or BAADBAAC for lz78; BEEFBBAD (default), BEEFD00D or DEADBEEF for huffman."`
}

func (c *command) Convert(job *classic.Job) (classic.Report, error) {
	if job.Output.IsTerminal() {
		return "", output.Failure("write compressed data to", "a terminal", errors.New("name a file with -o, or redirect the output"))
	}
	if err := job.Output.SetPermissions(fs.FileMode(job.Input.Mode())); err != nil {
		return "", err
	}
	if c.Codec == huffmanCodec {
		return encodeHuffman(job, uint32(c.Magic))
	}
	return encodeLZ78(job, uint32(c.Magic))
}

func encodeLZ78(job *classic.Job, magic uint32) (classic.Report, error) {
	w, err := lz78.NewWriter(job, lz78.Header{Magic: magic, Mode: job.Input.Mode()})
	if err != nil {
		return "", err
	}
	job.ShowProgress("encoding", job.Input.Size())
	plain, err := classic.Copy(w.Write, job)
	if err == nil {
		err = w.Close()
	}
	return classic.LZ78Report(magic, job.Written(), plain), err
}

func encodeHuffman(job *classic.Job, magic uint32) (classic.Report, error) {
	counts, plain, err := countBytes(job)
	if err != nil {
		return "", err
	}
	w, err := huffman.NewWriter(job, huffman.Header{Magic: magic, Mode: job.Input.Mode()}, counts)
	if err != nil {
		return "", err
	}
	job.ShowProgress("encoding", plain)
	// A file that is still growing is taken at the length that was counted.
	if _, err = classic.Copy(w.Write, io.LimitReader(job, plain)); err == nil {
		err = w.Close()
	}
	if errors.Is(err, huffman.ErrMiscounted) {
		err = errors.New("the file changed while it was being read; encode a copy, or pipe it in")
	}
	return classic.HuffmanReport(job.Written(), plain), err
}

// countBytes makes the first pass, and leaves the input at its start.
func countBytes(job *classic.Job) (counts *[256]uint64, total int64, err error) {
	if _, err := job.Rewind(); err != nil {
		return nil, 0, err
	}
	job.ShowProgress("counting", job.Input.Size())
	counts = new([256]uint64)
	total, err = classic.Copy(func(p []byte) (int, error) {
		huffman.Count(counts, p)
		return len(p), nil
	}, job)
	if err == nil {
		_, err = job.Rewind()
	}
	return counts, total, err
}
