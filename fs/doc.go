// Package fs serves a backing directory through FUSE: regular files become
// store calls, and everything else is passed to the backing directory.
//
// It speaks go-fuse's raw protocol, which carries the umask and the set-id
// flags that the node API leaves out. No handler takes a path from the kernel:
// it has a node, which resolve.go turns into a descriptor without following
// any symlink, and at most one name, which it uses with a *at call.
//
// Locks, in the order they are taken:
//
//	filesystem.changing  shared during a change; exclusive to allow or end changes
//	node.entries         shared to look up a directory's entry; exclusive to remove or move one
//	node.openMu          opening and closing one file
//	node.mu              one file's open state, cached size and mode
//	rewrite.mu           one change by a rewrite
//	nodeTable.mu         the table, and every node's names
package fs
