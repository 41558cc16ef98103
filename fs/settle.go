package fs

import (
	"errors"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// Logged changes that nobody syncs are synced and marked once they have waited in filesystem.unsettled.

func (fs *filesystem) settleLater(n *node) { fs.unsettled.add(n) }

func (fs *filesystem) settle(n *node) error {
	if r := n.rewrite.Load(); r != nil && r.folded() {
		return nil
	}
	// A file that is gone needs nothing, and one that another host is writing falls to that host.
	err := fs.change(n, func() error { return fs.settleClosed(n) })
	if err == nil || isOneOf(err, unix.ESTALE, unix.ENOENT, unix.EBUSY, unix.EROFS, errStopping) {
		return nil
	}
	fs.logFailure(n, "syncing the log", err)
	return fs.named(n, err)
}

// settleAll leaves every blob at rest, but for what is written meanwhile.
func (fs *filesystem) settleAll() error {
	fs.lingering.endAll()
	return fs.unsettled.flush()
}

// settleClosed opens the file for the purpose.
func (fs *filesystem) settleClosed(n *node) error {
	h, _, err := fs.open(n, true)
	if err != nil {
		return err
	}
	return errors.Join(fs.settleOpen(h.node), fs.release(h))
}

// settleOpen holds the node meanwhile, so that no one sets the time that it puts back.
func (fs *filesystem) settleOpen(n *node) error {
	return fs.with(n, func(_ int, st *unix.Stat_t) error {
		if n.open == nil {
			return nil
		}
		return n.open.file.Settle(time.Unix(st.Mtim.Unix()))
	})
}

// finishWrites comes before a file is given set-id bits or capabilities,
// which a later write to the blob would take away again.
func (fs *filesystem) finishWrites(n *node) error {
	if n.kind != unix.S_IFREG {
		return nil
	}
	err := fs.settleOpen(n)
	if err == nil && fs.unsettled.has(n) {
		return fs.settleClosed(n)
	}
	return err
}

func isOneOf(err error, kinds ...error) bool {
	return slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) })
}
