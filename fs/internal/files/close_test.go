package files

import (
	"errors"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/internal/backing/backingtest"
)

var allKinds = map[string]backing.Quirks{"disk": backingtest.Disk, "sshfs": backingtest.Sshfs, "smb": backingtest.SMB, "nfs": backingtest.NFS}

func onEachFilesystem(t *testing.T, test func(*testing.T, *mount)) {
	for name, quirks := range allKinds {
		t.Run(name, func(t *testing.T) { withMount(t, quirks, test) })
	}
}

func TestAFileLingersOnAShareWhileSmallChangesKeepComing(t *testing.T) {
	onEachFilesystem(t, func(t *testing.T, m *mount) {
		for range 3 {
			m.appendAndClose("a", "x")
			if time.Sleep(lingerFor * 3 / 4); m.fake.IsOpen("a") != m.root.Volume.OpensSlowly() {
				t.Errorf("open: %t", m.fake.IsOpen("a"))
			}
		}
		if time.Sleep(lingerFor); m.fake.IsOpen("a") {
			t.Error("it still lingers")
		}
		m.wantAdded("a", "xxx")
	})
}

func TestALingeringFileIsDeletedWithoutATrace(t *testing.T) {
	onEachFilesystem(t, func(t *testing.T, m *mount) {
		m.appendAndClose("a", "x")
		must(t, m.root.Change(func() error { return m.root.Remove("a", false) }))
		if left, err := os.ReadDir(m.fake.Path); err != nil || len(left) != 1 {
			t.Errorf("left are %v, %v", left, err)
		}
		must(t, m.CommitAll())
		m.wantAdded("twin", "x")
	})
}

func TestAMoveWaitsForAReleaseThatIsOnItsWay(t *testing.T) {
	onEachFilesystem(t, func(t *testing.T, m *mount) {
		dir, err := m.root.Make("dir", new(unix.Stat_t), func() error { return m.root.Backing.Mkdir("dir", 0o700) })
		must(t, err)
		var h *Handle
		must(t, dir.WithDir(func(dir Dir) error {
			h = m.create(dir, "new", oldContent)
			return nil
		}))
		time.AfterFunc(releaseWait/2, h.Release)
		must(t, m.root.Rename("dir", m.root, "moved", 0))
		if m.root.Volume.WantsClosedFiles() && m.fake.IsOpen("moved") {
			t.Error("the directory moved with an open file in it")
		}
		time.Sleep(releaseWait)
		m.wantAdded("moved/new", "")
	})
}

func TestAnUnsyncedChangeIsMarkedLaterAndKeepsItsTimes(t *testing.T) {
	onEachFilesystem(t, func(t *testing.T, m *mount) {
		m.appendAndClose("a", "x")
		time.Sleep(queueDelay - time.Second)
		f, chosen := m.lookUp("a"), time.Unix(500_000_000, 0)
		must(t, f.ChangeAttributes(func() error { return f.SetAttributes(Attributes{Mtime: &chosen}) }))
		var before, after unix.Stat_t
		must(t, f.Stat(&before))
		if _, info := m.stored("a"); info.Settled() {
			t.Error("it is marked already")
		}
		time.Sleep(2 * time.Second)
		if _, info := m.stored("a"); !info.Settled() || m.fake.IsOpen("a") {
			t.Error("it is not at rest")
		}
		if must(t, f.Stat(&after)); after.Mtim != backing.Timespec(chosen) || after.Ctim != before.Ctim {
			t.Errorf("the times moved from %v and %v to %v and %v", before.Mtim, before.Ctim, after.Mtim, after.Ctim)
		}
	})
}

func TestACommitOfAllLeavesNothingUnsynced(t *testing.T) {
	onEachFilesystem(t, func(t *testing.T, m *mount) {
		m.appendAndClose("a", "x")
		open := m.create(m.root, "new", oldContent)
		defer open.Release()
		m.create(m.root, "closed", oldContent).Release()
		must(t, m.root.Change(func() error { return m.root.Rename("closed", m.root, "renamed", 0) }))
		if len(m.fake.Unsynced()) == 0 {
			t.Fatal("the fake has seen no change")
		}
		if must(t, m.CommitAll()); len(m.fake.Unsynced()) > 0 {
			t.Errorf("unsynced are %q", m.fake.Unsynced())
		}
	})
}

func TestAWriteThatStandsForAnEarlierOneFailsTheNextSync(t *testing.T) {
	withMount(t, backingtest.NFS, func(t *testing.T, m *mount) {
		h := m.open("a", true)
		m.fake.Before = func(string, string) error { return unix.ENOSPC }
		_, err := h.Content.Append([]byte("x"))
		if must(t, err); h.Flush() == nil {
			t.Fatal("the flush worked")
		}
		m.fake.Before = nil
		if err := h.Content.Sync(false); !errors.Is(err, unix.ENOSPC) {
			t.Errorf("the sync gave %v", err)
		}
		if h.Release(); m.CommitAll() == nil {
			t.Error("an unmount would not hear of it")
		}
	})
}
