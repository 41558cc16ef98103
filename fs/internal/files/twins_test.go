package files

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/internal/backing/backingtest"
)

func TestASecondWriterJoinsItsTwin(t *testing.T) {
	withMount(t, backingtest.Sshfs, func(t *testing.T, m *mount) {
		twin, first := m.lookUp("twin"), m.open("a", true)
		m.append(first, "one")
		if _, err := twin.Open(true, false); twin == first.File || !errors.Is(err, unix.ESTALE) {
			t.Fatalf("the open gave %v", err)
		}
		late, err := twin.Open(false, true) // it had found the old node
		must(t, err)
		late.Release()
		second := m.open("twin", true)
		m.append(second, "two")
		m.append(first, "three")
		first.Release()
		second.Release()
		m.wantAdded("a", "onetwothree")
	})
}

func TestTheLastAttemptWaitsForTheTwinsWriter(t *testing.T) {
	withMount(t, backingtest.Sshfs, func(t *testing.T, m *mount) {
		twin, first := m.lookUp("twin"), m.open("a", true)
		time.AfterFunc(backing.WriterWait/2, func() {
			m.append(first, "one")
			first.Release()
		})
		second, err := twin.Open(true, true)
		must(t, err)
		m.append(second, "two")
		second.Release()
		m.wantAdded("a", "onetwo")
	})
}

func TestACopyOfABlobIsNoTwin(t *testing.T) {
	withMount(t, backingtest.Sshfs, func(t *testing.T, m *mount) {
		blob, err := os.ReadFile(m.fake.Path + "/a")
		must(t, errors.Join(err, os.WriteFile(m.fake.Path+"/copy", blob, 0o600)))
		first := m.open("a", true)
		m.appendAndClose("copy", "two")
		m.append(first, "one")
		first.Release()
		m.wantAdded("a", "one")
		m.wantAdded("copy", "two")
	})
}

func TestAWriterSeesWhatItsTwinHasClosed(t *testing.T) {
	withMount(t, backingtest.Sshfs, func(_ *testing.T, m *mount) {
		m.lookUp("twin") // the filesystem now has its length cached
		m.appendAndClose("a", "one")
		time.Sleep(2 * lingerFor)
		m.appendAndClose("twin", "two")
		m.wantAdded("a", "onetwo")
	})
}

func TestATouchOutlastsItsTwinsCommit(t *testing.T) {
	withMount(t, backingtest.Sshfs, func(t *testing.T, m *mount) {
		twin, writer, chosen := m.lookUp("twin"), m.open("a", true), time.Unix(500_000_000, 0)
		m.append(writer, "one")
		must(t, twin.ChangeAttributes(func() error { return twin.SetAttributes(Attributes{Mtime: &chosen}) }))
		must(t, writer.Content.Sync(true))
		writer.ReleaseNow()
		if got := m.modTime("a"); !got.Equal(chosen) {
			t.Errorf("the time is %v", got)
		}
	})
}

func TestSetIDBitsCanBeGivenWhileATwinIsWritten(t *testing.T) {
	withMount(t, backingtest.Sshfs, func(t *testing.T, m *mount) {
		m.appendAndClose("twin", "one")
		time.Sleep(2 * lingerFor)
		twin, writer := m.lookUp("twin"), m.open("a", true)
		defer writer.Release()
		must(t, twin.ChangeAttributes(func() error { return twin.SetAttributes(Attributes{Mode: new(uint32(0o4700))}) }))
	})
}

// A pool links, and changes attributes, by the name that a descriptor was opened by.
func TestAReaderLeftBehindByAMergeIsReachedByANameThatRemains(t *testing.T) {
	withMount(t, backingtest.Sshfs, func(t *testing.T, m *mount) {
		reader, writer := m.open("twin", false), m.open("a", true)
		defer reader.Release()
		defer writer.Release()
		if _, err := reader.File.Open(true, false); !errors.Is(err, unix.ESTALE) {
			t.Fatalf("the open gave %v", err)
		}
		must(t, m.root.Change(func() error { return m.root.Remove("twin", false) }))
		must(t, reader.File.With(func(file backing.File, _ *unix.Stat_t) error {
			path, err := os.Readlink(fmt.Sprint("/proc/self/fd/", file.Descriptor()))
			if filepath.Base(path) != "a" {
				t.Errorf("it is reached as %q", path)
			}
			return err
		}))
	})
}

// On these, the lock that the writer has by one name holds for the other too.
func TestAChmodDoesNotWaitForItsTwinsLock(t *testing.T) {
	for name, quirks := range map[string]backing.Quirks{"smb": backingtest.SMB, "nfs": backingtest.NFS} {
		t.Run(name, func(t *testing.T) {
			withMount(t, quirks, func(t *testing.T, m *mount) {
				twin, writer, start := m.lookUp("twin"), m.open("a", true), time.Now()
				defer writer.Release()
				must(t, twin.ChangeAttributes(func() error { return twin.SetAttributes(Attributes{Mode: new(uint32(0o640))}) }))
				if waited := time.Since(start); twin == writer.File || waited > 0 {
					t.Errorf("it waited %v, and the names have one node: %t", waited, twin == writer.File)
				}
			})
		})
	}
}
