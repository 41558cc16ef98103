// Package store presents one blob as a random-access file, and keeps the cache
// and the workers that all open blobs share. It knows nothing of FUSE.
//
// A write travels through write.go (into a cached chunk), cache_dirty.go (to a
// worker), record.go (encoded, into free space) and commit.go (the header).
//
// Locks, in the order they are taken:
//
//	File.writeMu  one change or commit at a time
//	File.layout   shared while a record is being read; exclusive to take records
//	              or cached chunks away from under readers
//	File.mu       the index and the space map
//	cache.mu      every cached chunk's state
//
// A goroutine may store another file's chunk while it holds its own writeMu;
// that needs only the other file's mu.
package store
