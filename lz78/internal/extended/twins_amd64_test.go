//go:build !noasm

package extended

// portably runs f with the twins in place of the assembly.
func portably(f func()) {
	defer func(was bool) { useAssembly = was }(useAssembly)
	useAssembly = false
	f()
}
