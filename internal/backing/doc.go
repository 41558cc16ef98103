// Package backing makes the calls on a backing filesystem, for the mount and for the jobs. It alone knows how
// filesystems differ. Where that can be tried it is; only what no call reveals is taken from the filesystem's name.
//
// A Volume is one filesystem, with its Quirks. A File is a descriptor on a Volume, and its methods hide
// those quirks as far as they can be hidden. For the rest, a Volume says what its caller must do about
// them, and not why. Package backingtest has a Volume that takes on any of them.
//
// Locks, in the order they are taken:
//
//	Root.mu         the directories that a Root keeps open
//	Keeper.mu       one write, and putting back what it took from the file
//	Volume.mu       which blobs are being rewritten, and which are locked under all their names
//	Volume.writing  shared during a write; exclusive to renew a cache that writes would keep stale
package backing
