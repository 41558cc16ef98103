// Package tuning holds the settings of a FUSE server that decide its speed. The
// benchmark's pass-through mirror takes them too, so that the two compare fairly.
package tuning

import (
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
)

const (
	// CacheTimeout is how long the kernel may trust a name or its attributes.
	// lz78fs allows longer for what only it can change.
	CacheTimeout = time.Second
	// MaxBackground bounds the kernel's read-ahead and writeback requests in flight.
	MaxBackground = 16
	// SpareProcs is added to GOMAXPROCS. It keeps requests from queueing for Go's
	// scheduler, behind busy workers and the threads that wait on the FUSE device.
	SpareProcs = 6
)

// WidenReadAhead lets the kernel ask the mount with this device number, such as
// 0:41, for a whole megabyte at once. Only root may; other users get the same
// data in smaller requests.
func WidenReadAhead(device string) {
	kibibytes := strconv.Itoa(fuse.MAX_KERNEL_WRITE >> 10)
	_ = os.WriteFile(filepath.Join("/sys/class/bdi", device, "read_ahead_kb"), []byte(kibibytes), 0)
}
