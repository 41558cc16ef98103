// Package integration tests the built programs on real mounts, driven by real
// programs. The tests run one at a time: a mount namespace made by one would
// keep another's mount alive.
package integration
