package backing

import (
	"errors"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// LongestPause is the longest that Retry goes without trying.
const LongestPause = 25 * time.Millisecond

// Retry is the one way to wait for what gives no sign of itself. It calls done, at least once,
// until that is true or limit has passed, and returns its last answer.
func Retry(limit time.Duration, done func() bool) bool {
	start := time.Now()
	for pause := time.Millisecond; !done(); pause = min(2*pause, LongestPause) {
		if time.Since(start) >= limit {
			return false
		}
		time.Sleep(pause)
	}
	return true
}

// Uninterrupted repeats a call after the interruptions that a filesystem on FUSE or the network may report.
func Uninterrupted(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// counted is Uninterrupted for a call that gives a length or a descriptor.
func counted(call func() (int, error)) (n int, err error) {
	err = Uninterrupted(func() error {
		n, err = call()
		return err
	})
	return max(n, 0), err
}

// IsOneOf is errors.Is for several targets.
func IsOneOf(err error, targets ...error) bool {
	return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
}
