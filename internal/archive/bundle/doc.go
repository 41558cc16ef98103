// Package bundle stores the content of archived files. A bundle is an ordinary blob that never changes in content.
// It holds pieces of many files, a salvage list that names them, a piece table with their hashes, and a footer.
//
// A Writer scans each file (scan.go), cuts it into pieces (cut.go), looks for each in the archive (match.go), and
// appends those that it does not find to a draft (draft.go). A Reader gives the bytes back. Compact writes a
// bundle again without what is no longer needed.
//
// Its locks are Reader.mu and readAhead.mu. Neither is held while the other is taken, or during any I/O or callback.
package bundle
