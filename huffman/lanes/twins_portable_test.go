//go:build !amd64 || noasm

package lanes

func portably(f func()) { f() }
