package output

import (
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// maxLinks is the kernel's own bound on a chain of symbolic links.
const maxLinks = 40

// followLinks returns the name that path leads to, which need not exist. There
// is no such name behind /dev/stdout and its like, which stand for an open file.
func followLinks(path string) (target string, named bool) {
	for range maxLinks {
		next, err := os.Readlink(path)
		if err != nil {
			return path, true
		}
		dir, _ := filepath.Split(path)
		var holder unix.Statfs_t
		if unix.Statfs(dir+".", &holder) == nil && holder.Type == unix.PROC_SUPER_MAGIC {
			break
		}
		if path = next; !filepath.IsAbs(next) {
			path = dir + next
		}
	}
	return "", false
}
