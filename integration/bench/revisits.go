package main

import (
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/tuning"
)

const (
	revisitsSection = "A tree at work"

	statusTime  = "git status again, s"
	grepTime    = "grep -r again, s"
	removeTime  = "rm -r, s"
	requestTime = "statfs, the least request, µs"
	requestCPU  = "CPU time for 20,000 of them, s"
)

// revisits works on a tree that the kernel has seen. The pauses are a user's, and outlast the shortest cache.
func revisits(s *subject) error {
	const (
		git    = `git -C "$0" -c user.name=benchmark -c user.email=benchmark@localhost -c core.compression=0 -c gc.auto=0 `
		status = `changes=$(` + git + `status --porcelain); [[ -z $changes ]]`
		grep   = `grep -r 'no file says this' "$0"/* || (($? == 1))`
	)
	s.section = revisitsSection
	pause := func() error {
		unix.Sync()
		time.Sleep(tuning.CacheTimeout * 11 / 10)
		return nil
	}
	return inOrder(
		s.untimed(`tar -C "$0" -xf "$1"; `+git+`init -q; `+git+`add -f .; `+git+`commit -qm tree`), pause, pause,
		s.untimed(status), pause, s.script(statusTime, status),
		s.untimed(grep), pause, s.script(grepTime, grep),
		s.step(requestTime, requestCPU, s.leastRequest),
		s.remount, s.script(removeTime, `rm -r "$0"/*`))
}

func (s *subject) leastRequest() (float64, error) {
	const count = 20_000
	seconds, err := timed(func() (err error) {
		for i := 0; i < count && err == nil; i++ {
			err = unix.Statfs(s.dir, new(unix.Statfs_t))
		}
		return err
	})
	return seconds * 1e6 / count, err
}
