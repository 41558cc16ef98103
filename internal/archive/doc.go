// Package archive keeps the cold files of a backing directory: what the catalogue's records mean, how real directories
// are tied to listings, and the order of each change. docs/archive-design.md gives the reasons. It knows nothing of FUSE.
//
// A path is relative to the directory that holds the archive, its top.
//
// The package has no lock. Its caller runs one change at a time, and beside a change only Content, Build, Release and Sync.
package archive
