package main

import "fmt"

const (
	spaceSection = "Size ratio on a mount"
	sourceFiles  = "source tree"
)

// space runs once, as sizes do not vary. Each kind of data gets a new filesystem.
func (b *bench) space() error {
	_, treeSize, err := b.data.smallFiles()
	if err != nil {
		return err
	}
	for _, name := range b.subjects(ours, oursZstd, oursBest, oursZstd6, oursClassic, btrfs) {
		var s *subject
		measure := func(kind string, size int, store, verify func() error) func() error {
			return func() error {
				s = b.newSubject(name)
				s.section = spaceSection
				return s.use(func() error {
					empty, err := s.stored()
					if err != nil {
						return err
					}
					return inOrder(store, s.remount, s.recordRatio(kind, size, empty), verify)
				})
			}
		}
		var steps []func() error
		for _, kind := range b.data.kinds {
			steps = append(steps, measure(kind.name, len(kind.content),
				func() error { _, err := s.copyIn(kind.path, "f", 0); return err },
				func() error { return s.verify("f", kind.content, len(kind.content)) }))
		}
		steps = append(steps, measure(sourceFiles, treeSize,
			func() error { return s.exec("tar", "-C", s.dir, "-xf", b.data.tarPath) },
			func() error { return s.verifyTree() }))
		if err := inOrder(steps...); err != nil && s.fatal() {
			return fmt.Errorf("%s: %w", name, err)
		} else if err != nil {
			s.couldNot("the size ratios", err)
		}
	}
	return nil
}
