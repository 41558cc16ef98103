package files

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/names"
	"lz78fs/internal/backing"
	"lz78fs/internal/backing/backingtest"
	"lz78fs/store"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type deafKernel struct{}

func (deafKernel) InodeNotify(uint64, int64, int64) fuse.Status            { return fuse.OK }
func (deafKernel) InodeNotifyStoreCache(uint64, int64, []byte) fuse.Status { return fuse.OK }

// mount is a Set on a fake filesystem and a fake clock. It starts with the file a, which holds oldContent and is also called twin.
type mount struct {
	*Set
	t    *testing.T
	fake *backingtest.Fake
	root Dir
}

var oldContent = bytes.Repeat([]byte("a line of an old log\n"), 20_000)

func withMount(t *testing.T, quirks backing.Quirks, test func(*testing.T, *mount)) {
	synctest.Test(t, func(t *testing.T) {
		m := &mount{t: t, fake: backingtest.New(t, quirks)}
		m.start()
		m.create(m.root, "a", oldContent).Release()
		must(t, errors.Join(m.Close(nil), os.Link(m.fake.Path+"/a", m.fake.Path+"/twin")))
		m.start()
		defer func() { must(t, m.Close(nil)) }()
		test(t, m)
	})
}

func (m *mount) start() {
	var st unix.Stat_t
	must(m.t, m.fake.Dir.Stat(&st))
	m.Set = New(m.fake.Dir, &st, Config{
		Policy: func(*File) store.Policy { return store.Policy{} },
		Failed: func(f *File, operation string, err error) { m.t.Logf("%s: %s: %v", f.Path(), operation, err) },
		Grew:   func(int) {},
	})
	m.Kernel.Connect(deafKernel{}, new(fuse.InitIn))
	m.root = Dir{m.Get(names.RootID), m.fake.Dir}
}

func (m *mount) lookUp(name string) *File {
	m.t.Helper()
	f, err := m.root.LookUp(name, new(unix.Stat_t))
	must(m.t, err)
	return f
}

// create leaves the file flushed, and not yet released.
func (m *mount) create(dir Dir, name string, content []byte) (h *Handle) {
	m.t.Helper()
	must(m.t, dir.Change(func() (err error) {
		h, err = dir.Create(name, false, new(unix.Stat_t), func() (backing.File, error) {
			return dir.Backing.Create(name, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL, 0o600)
		})
		return err
	}))
	m.append(h, string(content))
	return h
}

func (m *mount) open(name string, write bool) *Handle {
	m.t.Helper()
	h, err := m.lookUp(name).Open(write, false)
	must(m.t, err)
	return h
}

// append also flushes, as the close of one copy of a descriptor does.
func (m *mount) append(h *Handle, text string) {
	m.t.Helper()
	_, err := h.Content.Append([]byte(text))
	must(m.t, errors.Join(err, h.Flush()))
}

func (m *mount) appendAndClose(name, text string) {
	m.t.Helper()
	h := m.open(name, true)
	m.append(h, text)
	h.Release()
}

// stored looks at a blob behind the fake's back. It returns what follows oldContent.
func (m *mount) stored(name string) (added string, info store.Info) {
	m.t.Helper()
	blob, err := os.Open(filepath.Join(m.fake.Path, name))
	must(m.t, err)
	file, err := m.Store.Open(store.Descriptor(blob.Fd()), store.FileOptions{})
	must(m.t, err)
	content, err := io.ReadAll(io.NewSectionReader(file, 0, file.Size()))
	must(m.t, errors.Join(err, file.Close(), blob.Close()))
	rest, ok := bytes.CutPrefix(content, oldContent)
	if !ok {
		m.t.Fatalf("%s has lost its old content", name)
	}
	return string(rest), file.Info()
}

func (m *mount) wantAdded(name, want string) {
	m.t.Helper()
	if got, _ := m.stored(name); got != want {
		m.t.Errorf("%s has gained %q, want %q", name, got, want)
	}
}

func (m *mount) modTime(name string) time.Time {
	var st unix.Stat_t
	must(m.t, unix.Stat(filepath.Join(m.fake.Path, name), &st))
	return time.Unix(st.Mtim.Unix())
}
