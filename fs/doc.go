// Package fs mounts a backing directory through FUSE, and talks to the mounts that are live.
//
// It turns each of the kernel's requests into calls on internal/files, which keeps a file's state with the help of
// internal/names and internal/kernel. It speaks go-fuse's raw protocol, which carries the umask and the set-id
// flags that the node API leaves out. No handler takes a path from the kernel: it has a node and at most one name.
//
// Locks, in the order they are taken, and all before those of internal/files:
//
//	Server.ending    keeps the two ways of stopping apart
//	dirHandle.mu     the position in one listing
//	handleTable.mu   the numbers of open files or directories; never held across a call
package fs
