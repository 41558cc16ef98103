package backing

import (
	"context"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// Locator lets another process open a daemon's backing directory, even if its path has been covered or moved.
type Locator struct {
	PID        int    `json:"pid"`
	Descriptor int    `json:"descriptor"`
	Device     uint64 `json:"device"`
	Inode      uint64 `json:"inode"`
}

// Locator asks no server, which may be down. It is zero if that leaves the directory unknown.
func (f File) Locator() Locator {
	var st unix.Statx_t
	if unix.Statx(f.fd, "", unix.AT_EMPTY_PATH|unix.AT_STATX_DONT_SYNC, unix.STATX_INO, &st) != nil {
		return Locator{}
	}
	return Locator{os.Getpid(), f.fd, unix.Mkdev(st.Dev_major, st.Dev_minor), st.Ino}
}

// Open tries the daemon's descriptor, which takes the right to inspect that process, and then the path that the directory had.
func (l Locator) Open(formerPath string) (*os.File, error) {
	for _, path := range []string{fmt.Sprintf("/proc/%d/fd/%d", l.PID, l.Descriptor), formerPath} {
		dir, err := Plain(unix.AT_FDCWD).Open(path, dirFlags)
		if err != nil {
			continue
		}
		if found := dir.Locator(); found.Device == l.Device && found.Inode == l.Inode {
			return os.NewFile(uintptr(dir.fd), formerPath), nil
		}
		dir.Close()
	}
	return nil, fmt.Errorf("%s does not lead to the directory that is mounted; run this as root or as the daemon's user, where its process can be seen", formerPath)
}

// Routes are the paths by which a job reaches its tree, and the copy that it repairs from, in
// place of those that it was given and shows. An empty one changes nothing.
type Routes struct {
	Tree, Copy string
	// Served is the path at which a mount shows the tree, if it is mounted.
	Served string
}

type routesKey struct{}

// In returns a context for a job that takes these routes.
func (r Routes) In(ctx context.Context) context.Context {
	return context.WithValue(ctx, routesKey{}, r)
}

// RoutesOf returns what In was given, if anything.
func RoutesOf(ctx context.Context) Routes {
	routes, _ := ctx.Value(routesKey{}).(Routes)
	return routes
}
