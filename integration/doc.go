// Package integration tests the built programs on real mounts, driven by real
// programs. A test that opens a mount's files from Go must not be parallel:
// another test's fork would hold them open for a moment, and the mount busy.
package integration
