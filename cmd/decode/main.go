// Decode restores a classic LZ78 or Huffman file, or a blob from a backing directory.
package main

import (
	"io/fs"
	"os"
	"sync"

	"lz78fs/cmd/internal/classic"
	"lz78fs/huffman"
	"lz78fs/lz78"
	"lz78fs/store"
)

var version = "devel"

const description = `Restore a classic LZ78 or Huffman file, or a file from an lz78fs backing directory. The format is recognised by itself.

Examples:

	PROGRAM -v -i notes.lz78 -o notes.txt
	PROGRAM < src.tar.huff | tar x
	PROGRAM -i backing/report.pdf -o report.pdf`

// headBytes is enough to tell all formats apart.
const headBytes = 8

func main() { os.Exit(classic.Main(new(command), description, version)) }

type command struct {
	classic.Flags
}

func (*command) Convert(job *classic.Job) (classic.Report, error) {
	head, err := job.Input.Peek(headBytes)
	if file := job.Input.File(); file != nil && !store.LooksEncoded(head) {
		if healed, healErr := store.Head(store.Descriptor(file.Fd())); healErr == nil {
			head, err = healed, nil
		}
	}
	switch {
	case err != nil:
		return "", err
	case store.IsBlob(head):
		return decodeBlob(job)
	case lz78.IsClassic(head):
		return decodeLZ78(job)
	case huffman.IsClassic(head):
		return decodeHuffman(job)
	default:
		return "", unrecognised(head, job.Input.IsRegular())
	}
}

func decodeLZ78(job *classic.Job) (classic.Report, error) {
	job.ShowProgress("decoding", job.Input.Size())
	r, err := lz78.NewReader(job)
	if err != nil {
		return "", err
	}
	if err := job.Output.SetPermissions(fs.FileMode(r.Header.Mode)); err != nil {
		return "", err
	}
	plain, err := r.WriteTo(job)
	return classic.LZ78Report(r.Header.Magic, job.Input.Length(), plain), err
}

func decodeHuffman(job *classic.Job) (classic.Report, error) {
	job.ShowProgress("decoding", job.Input.Size())
	r, err := huffman.NewReader(job)
	if err != nil {
		return "", err
	}
	if err := job.Output.SetPermissions(fs.FileMode(r.Header.Mode)); err != nil {
		return "", err
	}
	plain, err := classic.Copy(job.Write, r)
	return classic.DecodedReport(job.Input.Length(), plain), err
}

// decodeBlob takes the mode from the blob itself, as the mount does.
func decodeBlob(job *classic.Job) (classic.Report, error) {
	blob, err := job.Rewind()
	if err != nil {
		return "", err
	}
	if err := job.Output.SetPermissions(fs.FileMode(job.Input.Mode())); err != nil {
		return "", err
	}
	job.ShowProgress("decoding", -1)
	var once sync.Once
	err = store.ExtractWith(classic.WriterFunc(func(p []byte) (int, error) {
		job.Advance(len(p))
		return job.Write(p)
	}), blob, store.FileOptions{OnHealed: func(damage *store.DamageError) {
		once.Do(func() { job.Warn("read by its parity, though " + damage.Error()) })
	}})
	return classic.DecodedReport(job.Input.Length(), job.Written()), err
}
