package store

import (
	"testing"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/storetest"
)

func TestARewriteThatIsMetReadsOnlyTheHeader(t *testing.T) {
	s, random := newStore(t), seeded(1)
	seal := Goal{Parity: parityOf(t, "5")}
	for name, plain := range map[string][]byte{"zstd": logText(random, 100_000), "lz78": randomBytes(random, 100_000)} {
		policy := Policy{Codec: codecNamed(t, name), ChunkSize: MinChunkSize}
		goal := Goal{Codec: &policy.Codec}
		run := func(disk *simDisk, goal Goal) {
			_, err := rewrite(t, s, disk, goal)
			must(t, err)
		}
		for history, live := range map[string]func(disk *simDisk){
			"sealed later":       func(disk *simDisk) { run(disk, seal) },
			"another chunk size": func(disk *simDisk) { run(disk, Goal{ChunkSize: 2 * MinChunkSize}); run(disk, seal) },
			"without chunks": func(disk *simDisk) {
				f := openForWriting(t, s, disk, policy)
				must(t, f.Zero(0, 1<<20))
				must(t, f.Close())
				run(disk, seal)
			},
			"sealed without a recipe": func(disk *simDisk) {
				run(disk, seal)
				head := disk.Content()[:format.LongHeaderSize]
				head[55] = 0
				storetest.MendHeader(head)
				_, err := disk.WriteAt(head, 0)
				must(t, err)
				must(t, Repair(t.Context(), disk, nil, false))
				run(disk, goal)
			},
			"logged": func(disk *simDisk) {
				f := openForWriting(t, s, disk, policy)
				write(t, f, []byte("small"), 0)
				must(t, f.Close())
				run(disk, Goal{})
				run(disk, goal)
			},
		} {
			disk := blobOf(t, s, plain, policy)
			live(disk)
			disk.BytesRead = 0
			if again, err := rewrite(t, s, disk, goal); again || err != nil || disk.BytesRead > format.LongHeaderSize {
				t.Errorf("%s, %s: the run gives %v, %v, and reads %d bytes", name, history, again, err, disk.BytesRead)
			}
		}
	}
}
