package kernel

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestAStatWhileTheLastWriterEndsShowsItsWrite(t *testing.T) {
	var n Node
	st := unix.Stat_t{Ctim: unix.Timespec{Sec: 100}}
	before := n.ChangeTime(&st, false, time.Time{})
	written := time.Unix(200, 0)
	st.Ctim.Sec = written.Unix()
	n.LastWrittenAt(written)
	during := n.ChangeTime(&st, true, time.Time{})
	n.AfterOwnChanges(&st)
	if after := n.ChangeTime(&st, false, time.Time{}); !during.Equal(written) || !after.Equal(written) {
		t.Errorf("the change time went from %v to %v and %v; the write was at %v", before, during, after, written)
	}
}
