package tree

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path"
	"sync"

	"golang.org/x/sys/unix"
)

const journalName = "journal"

// record is one line of the journal, with exactly one field set. Paths are
// bytes, which JSON carries exactly.
type record struct {
	// Replace precedes the renames. While its temporary file exists they are
	// unfinished; once it is gone they are all done.
	Replace *replacement `json:"replace,omitempty"`
	// Cancel takes back a path's part in an earlier Replace.
	Cancel []byte `json:"cancel,omitempty"`
	// Dir precedes the first rename into a directory.
	Dir *savedDir `json:"dir,omitempty"`

	// offset is where parseJournal found it.
	offset int64
}

type replacement struct {
	Temporary string   `json:"temporary"`
	Paths     [][]byte `json:"paths"`
	// Size and Mtime recognise the original.
	Size  int64         `json:"size"`
	Mtime unix.Timespec `json:"mtime"`
	// Undo is set if the opposite job made it, to put the file back as it was.
	Undo bool `json:"undo,omitempty"`
}

func newReplacement(file inode, t temporary) replacement {
	r := replacement{Temporary: t.id, Size: file.stat.Size, Mtime: file.stat.Mtim}
	for _, name := range file.paths {
		r.Paths = append(r.Paths, []byte(name))
	}
	return r
}

type dirState struct {
	Mode  uint32        `json:"mode"`
	Mtime unix.Timespec `json:"mtime"`
}

type savedDir struct {
	Path []byte `json:"path"`
	dirState
	// Above has the states of its parent, of that one's parent, and so on, as far as they were saved with it.
	Above []dirState `json:"above,omitempty"`
}

// journal is the memory of an in-place job: from content alone, a blob that the
// job wrote cannot be told from one that is the user's own file.
type journal struct {
	file *handle

	mu     sync.Mutex
	length int64
	failed error // a failed sync cannot be tried again
}

// openJournal returns the records of earlier runs.
func (w *workDir) openJournal() (*journal, []record, error) {
	name := path.Join(w.name, journalName)
	file, err := w.root.open(name, unix.O_RDWR|unix.O_CREAT)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", w.root.Show(name), err)
	}
	records, length, err := parseJournal(file.reader())
	if err == nil {
		err = errors.Join(file.Truncate(length), file.Sync(true))
	}
	if err != nil {
		file.Close()
		return nil, nil, fmt.Errorf("%s: %w", w.root.Show(name), err)
	}
	return &journal{file: file, length: length}, records, nil
}

// parseJournal drops a torn last line, which nothing was done on the strength of.
func parseJournal(r io.Reader) (records []record, length int64, err error) {
	lines := bufio.NewReader(r)
	for {
		line, err := lines.ReadBytes('\n')
		if errors.Is(err, io.EOF) {
			return records, length, nil
		} else if err != nil {
			return nil, 0, err
		}
		// A power cut can leave zeros in the line that was being written.
		if _, err := lines.Peek(1); errors.Is(err, io.EOF) && bytes.IndexByte(line, 0) >= 0 {
			return records, length, nil
		}
		next := record{offset: length}
		if err := json.Unmarshal(line, &next); err != nil {
			return nil, 0, fmt.Errorf("damaged at offset %d, so what the job has converted is unknown: %w", length, err)
		}
		records, length = append(records, next), length+int64(len(line))
	}
}

// add returns once the records are durable. A full disk takes all of them or none.
func (j *journal) add(records ...record) error {
	var lines bytes.Buffer
	for _, r := range records {
		if err := json.NewEncoder(&lines).Encode(r); err != nil {
			return err
		}
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.failed != nil {
		return j.failed
	}
	if _, err := j.file.WriteAt(lines.Bytes(), j.length); err != nil {
		j.cut(j.length)
		return err
	}
	j.length += int64(lines.Len())
	j.failed = j.file.Sync(false)
	return j.failed
}

// cut needs the lock, or no other user.
func (j *journal) cut(length int64) {
	j.length, j.failed = length, errors.Join(j.file.Truncate(length), j.file.Sync(false))
}

// isInDoubt reports whether a record that add refused may be on the disk all the same.
func (j *journal) isInDoubt() bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.failed != nil
}
