// Package catalogue is a crash-safe ordered map in a directory. It knows nothing of what its records mean.
//
// The map is a copy-on-write B-tree of immutable pages, and over it a log of atomic batches of edits, which is
// replayed into an overlay in memory. A fold turns the edits into new pages, in one new file, and starts the
// log's next generation. Every file is kept twice, as NAME.a and NAME.b, and either copy is enough.
//
// One process may write, which its caller must see to. Any number may read beside it.
//
// Locks, in the order they are taken:
//
//	Catalogue.writeMu  one change, sync, fold, check or reload at a time
//	Catalogue.mu       the tree and the overlay; never held during I/O
//	pageCopy.mu        shared during a read; exclusive to open or close the file
//	pageCache.mu       the parsed pages
package catalogue
