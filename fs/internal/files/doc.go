// Package files takes each file of a mount through its states: closed, read, written, lingering after its last close,
// waiting to be marked or synced, and being rewritten by a job. It knows none of FUSE's messages.
//
// Locks, in the order they are taken:
//
//	Set.syncing         one sync of all that has changed
//	delayQueue.working  one run through the marks or the syncs that are due
//	Set.changing        shared during a change; exclusive to allow or end changes
//	File.opening        opening and closing one file, and changing its attributes
//	File.mu             one file's open state and what its header said; held while it is used by name
//	rewrite.mu          claiming the blob for a rewrite, and revoking that
//	(kernel's locks, then store's, which is called back under them)
//	delayQueue.mu       one queue
//	(those of names, then backing's)
//	Set.mu              the lists of files
//
// A file that is being opened tests a writer for being its twin. It then holds its own opening, that writer's mu and
// store's lock, and takes its own lock in kernel. That is safe, as nobody can be writing to it.
package files
