// Package store presents one blob as a random-access file. It knows nothing of
// FUSE, and nothing of offsets in the blob: it owns a file's size, time and
// dirty chunks, and decides when to commit.
//
// A write travels from write.go into internal/cache, whose workers hand it on to internal/blob.
//
// Locks, in the order they are taken:
//
//	File.writeMu  one change or commit at a time
//	File.layout   shared while a read gathers its chunks; exclusive to take chunks away
//
// The cache and the blob each have one more, and hold neither while the other runs.
package store
