package tree

import (
	"io"
	"slices"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// undoHeadroom is for the first few hundred records of an undo, by when its blobs have made more room.
const undoHeadroom = 64 << 10

// shortenJournalIfFull lets the undoing of an unpack start on a disk that has no block left for the
// journal. It drops the last records, as far as they say nothing that the files do not.
func (r *replacer) shortenJournalIfFull() error {
	if free, known := r.source.Dir.FreeSpace(); !known || free >= undoHeadroom {
		return nil
	}
	records, _, err := parseJournal(io.NewSectionReader(r.journal.file, 0, r.journal.length))
	if err != nil {
		return err
	}
	tail := r.needlessTail(records)
	if len(tail) == 0 {
		return nil
	}
	// A directory that is as it was needs no record, until it is entered again.
	r.restoreDirs()
	for _, record := range tail {
		if record.Dir != nil {
			name := string(record.Dir.Path)
			for range 1 + len(record.Dir.Above) {
				delete(r.dirs, name)
				name = backing.Parent(name)
			}
		}
	}
	r.journal.cut(tail[0].offset)
	return r.journal.failed
}

// needlessTail never parts a cancellation from its replacement. It leaves a record, as an empty journal means an untouched tree.
func (r *replacer) needlessTail(records []record) (tail []record) {
	cancelled := map[string]bool{}
	for i, record := range slices.Backward(records) {
		switch {
		case r.journal.length-record.offset > undoHeadroom, record.Replace != nil && record.Replace.Undo:
			return tail
		case record.Cancel != nil:
			cancelled[string(record.Cancel)] = true
		case record.Replace != nil:
			for _, name := range record.Replace.Paths {
				if !cancelled[string(name)] && !r.isEvidentlyPlain(string(name)) {
					return tail
				}
				delete(cancelled, string(name))
			}
		}
		if len(cancelled) == 0 && i > 0 {
			tail = records[i:]
		}
	}
	return tail
}

// isEvidentlyPlain is true of the files that an undo packs whether or not the journal has them.
func (r *replacer) isEvidentlyPlain(name string) bool {
	f, err := r.openFile(entry{path: name})
	if err != nil {
		return false
	}
	defer f.Close()
	head, err := readHead(f)
	return err == nil && !store.LooksEncoded(head) && refuseHeadless(f) == nil
}
