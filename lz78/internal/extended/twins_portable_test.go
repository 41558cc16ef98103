//go:build !amd64 || noasm

package extended

func portably(f func()) { f() }
