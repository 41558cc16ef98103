package tree

import (
	"errors"
	"regexp"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
)

// closeWait bounds the wait for a filesystem to act on a close that has returned.
const closeWait = 10 * time.Second

// NFS and libfuse rename an open file instead of deleting it, until its last close.
var (
	nfsHidden  = regexp.MustCompile(`^\.nfs[0-9a-f]{24}$`)
	fuseHidden = regexp.MustCompile(`^\.fuse_hidden[0-9a-f]{16}$`)
)

// quirks is what a job must know of a filesystem and cannot try without harm.
type quirks struct {
	// hidden matches the names of deleted files; it may be nil. Elsewhere such names are the user's.
	hidden *regexp.Regexp
	// mayBePool is set where a rename can change the times of all directories above its target.
	mayBePool bool
	// deletesTargets is set where a refused rename has already condemned the file in its way.
	deletesTargets bool
	// listsStaleAttributes is set where a listing can leave a file with a guessed or former link count.
	listsStaleAttributes bool
	// cachesEachName is set where each name of a file has its own cached length and pages, which a write to another leaves as they were.
	cachesEachName bool
	// statNeedsOpen is set where the filesystem's program has a cache too, which only an open renews.
	statNeedsOpen bool
	// lateTimes is set where a file's times can move some seconds after its last write.
	lateTimes bool
	// xattrsGiveEIO is set where that error means "there are none".
	xattrsGiveEIO bool
}

func quirksOf(dir string) (q quirks) {
	var st unix.Statfs_t
	_ = unix.Statfs(dir, &st) // the job's own calls say what is wrong
	switch uint32(st.Type) {
	case unix.NFS_SUPER_MAGIC:
		q.hidden, q.lateTimes = nfsHidden, true
	case unix.CIFS_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC:
		q.deletesTargets, q.listsStaleAttributes, q.lateTimes = true, true, true
	case unix.FUSE_SUPER_MAGIC:
		q.hidden, q.mayBePool = fuseHidden, true
		q.listsStaleAttributes, q.cachesEachName, q.lateTimes = true, true, true
		q.statNeedsOpen = backing.MountOf(dir).Type == "fuse.sshfs"
		// rclone gives EIO for files, and says of directories that it has none.
		_, err := unix.Getxattr(dir, "user.lz78fs-absent", nil)
		q.xattrsGiveEIO = errors.Is(err, unix.EIO) || errors.Is(err, errors.ErrUnsupported)
	}
	return q
}

func (q quirks) hides(name string) bool { return q.hidden != nil && q.hidden.MatchString(name) }

func (q quirks) xattrError(err error) error {
	if q.xattrsGiveEIO && errors.Is(err, unix.EIO) {
		return unix.ENOTSUP
	}
	return err
}

func (t *top) hidesAnyIn(dir string) bool {
	if t.hidden == nil {
		return false
	}
	names, _ := t.names(dir) // what cannot be listed cannot be waited for
	return slices.ContainsFunc(names, t.hides)
}

// settle calls done until it is true or the deadline has passed, and at least once.
func settle(deadline time.Time, done func() bool) {
	for pause := time.Millisecond; !done() && time.Now().Before(deadline); pause = min(2*pause, 200*time.Millisecond) {
		time.Sleep(pause)
	}
}

// awaitDeletion waits while a name can be seen but not opened. So it is with a file that a refused
// rename has condemned, until the SMB client passes on its last close, about a second late.
func (t *top) awaitDeletion(name string) {
	if !t.deletesTargets {
		return
	}
	settle(time.Now().Add(closeWait), func() bool {
		f, openErr := t.open(name, unix.O_RDONLY)
		if openErr == nil {
			release(f)
		}
		_, statErr := t.stat(name)
		return statErr != nil || !errors.Is(openErr, unix.ENOENT)
	})
}
