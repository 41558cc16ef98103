// Package files takes each file of a mount through its states: closed, read, written, lingering after its last close,
// waiting to be marked or synced, being rewritten by a job, and archived. It knows none of FUSE's messages.
//
// Locks, in the order they are taken:
//
//	File.copying        one copying of a file out of its archive
//	Set.placement       shared by a request about names or attributes; exclusive to change an archive
//	Set.syncing         one sync of all that has changed
//	delayQueue.working  one run through the marks or the syncs that are due
//	Set.changing        shared during a change; exclusive to allow or end changes
//	Stream.mu           shared while a program's open is used; exclusive to give it a Handle, or take that
//	openArchive.inService  shared to use an archive outside placement; exclusive to reopen or close it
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
