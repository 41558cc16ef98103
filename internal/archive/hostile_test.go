package archive_test

import (
	"context"
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive"
	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/archive/catalogue"
	"lz78fs/internal/backing"
)

// stranger is a user who owns nothing else.
const stranger = 7878

// packRecords gives each key and value a length of two bytes, which a fuzzer can leave alone. An empty value deletes.
func packRecords(records ...catalogue.Record) (packed []byte) {
	for _, r := range records {
		packed = append(binary.BigEndian.AppendUint16(packed, uint16(len(r.Key))), r.Key...)
		packed = append(binary.BigEndian.AppendUint16(packed, uint16(len(r.Value))), r.Value...)
	}
	return packed
}

func unpackRecords(packed []byte) (records []catalogue.Record) {
	next := func() (field []byte) {
		if len(packed) <= 2 {
			packed = nil
			return nil
		}
		end := min(2+int(binary.BigEndian.Uint16(packed)), len(packed))
		field, packed = append(field, packed[2:end]...), packed[end:]
		return field
	}
	for len(packed) > 0 {
		if r := (catalogue.Record{Key: string(next()), Value: next()}); len(r.Key) <= catalogue.MaxKey {
			records = append(records, r)
		}
	}
	return records
}

// forgeries are for the scene of FuzzForgedCatalogue, whose top has the symlink "out".
func forgeries() [][]catalogue.Record {
	const top = archive.TopListing
	file := archive.Inode{ID: 90, Mode: unix.S_IFREG | 0o6777, Links: 1, Size: 5, Xattrs: []archive.Xattr{{Name: "trusted.x", Value: "y"}}}
	huge, device, run := file, file, bundle.Run{Length: 5, Bundle: 1}
	huge.Size, device.Mode, device.Device = 1<<60, unix.S_IFBLK|0o666, unix.Mkdev(240, 78)
	dir := func(id, parent uint64, name string) archive.Entry {
		return archive.Entry{Dir: parent, Name: name, Inode: archive.Inode{ID: id, Mode: unix.S_IFDIR | 0o777}}
	}
	return [][]catalogue.Record{
		{archive.ForgeEntry(top, "setuid", file, run), archive.ForgeEntry(top, "device", device)},
		{archive.ForgeEntry(top, "huge", huge, run, bundle.Run{At: 1 << 59, Length: bundle.MaxContent, Bundle: 1})},
		{archive.ForgeEntry(top, "hollow", huge, run)},
		{archive.ForgeEntry(top, "out/file", file, run), archive.ForgeEntry(top, "../file", file, run)},
		slices.Concat(archive.ForgeDir(top, "out", dir(90, top, "out")), []catalogue.Record{archive.ForgeEntry(90, "file", file, run)}),
		slices.Concat(archive.ForgeDir(top, "loop", dir(90, top, "loop")), archive.ForgeDir(90, "loop", dir(90, top, "loop"))),
		archive.ForgeDir(top, "top", dir(top, top, "top")),
		archive.ForgeDir(top, "..", dir(90, top, "..")),
		archive.ForgeDir(top, archive.DirName, dir(90, top, archive.DirName)),
		archive.ForgeDir(91, "lost", dir(90, 0, "out/")),
		{archive.ForgeSavedDir("out"), archive.ForgeSavedDir("out/."), archive.ForgeMove(top, "c", top, "out/c")},
	}
}

// FuzzForgedCatalogue writes records with valid checksums, as whoever can write the archive's directory could. Anything
// may then fail. The simulated disk reports a change of what lies outside it.
func FuzzForgedCatalogue(f *testing.F) {
	base := newRun(f).play("archive .; write a/a; mkdir b/d; sync")
	base.must(base.disk.Dir.Symlink(f.TempDir(), "out"))
	var sound []catalogue.Record
	for record, err := range base.archive.Catalogue().Scan("", "\xff") {
		base.must(err)
		sound = append(sound, record)
	}
	for i, records := range slices.Concat(forgeries(), slices.Collect(slices.Chunk(sound, 4))) {
		f.Add(packRecords(records...), uint8(i%3))
	}
	f.Add(packRecords(forgeries()[0]...), uint8(1))
	f.Add(packRecords(forgeries()[0]...), uint8(2))
	base.must(base.archive.Catalogue().Fold())
	record := base.disk.Record()
	f.Fuzz(func(t *testing.T, packed []byte, trust uint8) {
		disk := record.Kill(t, len(record.Changes))
		forger, err := mount(disk, base.store)
		must(t, err)
		dir := forger.archive.Dir()
		must(t, forger.archive.Catalogue().Apply(unpackRecords(packed)...))
		isStrangers := trust%3 == 2 && os.Geteuid() == 0
		if isStrangers {
			must(t, dir.Chown(stranger, stranger))
		} else {
			must(t, dir.Chmod(0o770))
		}
		must(t, forger.archive.Close())

		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		d, err := mount(disk, base.store)
		must(t, err)
		v := victim{daemon: d, t: t, seen: map[uint64]bool{}}
		v.useAll(trust%3 == 0)
		if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 256<<20 {
			t.Errorf("%d bytes were allocated", after.TotalAlloc-before.TotalAlloc)
		}
		requireNoPrivileges(t, disk.Path, isStrangers)
	})
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// victim uses a forged archive, and minds no error.
type victim struct {
	*daemon
	t     *testing.T
	seen  map[uint64]bool
	dirs  []string
	files []archive.Restoring
}

func (v *victim) useAll(byCopyingOut bool) {
	defer func() { _ = v.archive.Close() }()
	v.walk(archive.TopDirectory, ".")
	j := job{daemon: v.daemon}
	_ = j.reclaim()
	var lost []uint64
	for e, err := range v.archive.RealDirs() {
		if err == nil && !v.seen[e.ID] {
			lost = append(lost, e.ID)
		}
	}
	for _, listing := range lost {
		_, _ = v.archive.Adopt(listing)
	}
	for _, r := range v.files {
		if n, err := v.lookUp(r.Path); err != nil || n.entry == nil {
			continue
		} else if byCopyingOut && !n.isDir {
			_, _ = v.copyOut(r.Path)
		} else {
			if n.entry.IsRegular() {
				r.Copy, _ = v.archive.Build(context.Background(), &n.entry.Inode, policy, true)
			}
			_ = j.take(archive.Step{Action: archive.Restore, Restores: []archive.Restoring{r}})
		}
	}
	slices.Reverse(v.dirs)
	for _, step := range []archive.Step{{Action: archive.Tidy, Paths: v.dirs}, {Action: archive.End}, {Action: archive.Dissolve}} {
		_ = j.take(step)
	}
}

func (v *victim) walk(d archive.Directory, path string) {
	if d.Listing != 0 && v.seen[d.Listing] {
		v.t.Fatalf("%s has the listing of another directory", path)
	}
	v.seen[d.Listing], v.dirs = true, append(v.dirs, path)
	var names []string
	if d.Real {
		names, _ = v.root.Names(path)
	}
	for name, err := range v.archive.Names(d.Listing) {
		if e, _ := v.archive.LookUp(d.Listing, name.Name); err == nil && e != nil {
			if !filepath.IsLocal(e.Name) || base(e.Name) != e.Name {
				v.t.Fatalf("%s has the name %q", path, e.Name)
			}
			v.read(e)
			names, v.files = append(names, e.Name), append(v.files, archive.Restoring{Path: backing.Join(path, e.Name), ID: e.ID, Size: e.Size})
		}
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		if child, err := v.archive.Child(d, backing.Join(path, name)); err == nil {
			v.walk(child, backing.Join(path, name))
		}
	}
}

func (v *victim) read(e *archive.Entry) {
	content, buffer := v.archive.Content(&e.Inode), make([]byte, 4096)
	for _, offset := range []int64{0, e.Size / 2, e.Size - 1} {
		_, _ = content.ReadAt(buffer, offset)
		_, _, _ = content.NextData(offset)
		_, _ = content.NextHole(offset)
	}
}

// requireNoPrivileges also requires, of a stranger's archive, that nothing was made for a third user.
func requireNoPrivileges(t *testing.T, top string, isStrangers bool) {
	must(t, filepath.WalkDir(top, func(path string, entry fs.DirEntry, err error) error {
		var st unix.Stat_t
		if err := errors.Join(err, unix.Lstat(path, &st)); err != nil {
			return unlessForbidden(err)
		}
		_, trustedErr := unix.Lgetxattr(path, "trusted.x", nil)
		_, capabilityErr := unix.Lgetxattr(path, backing.Capability, nil)
		if !entry.IsDir() && st.Mode&backing.SetIDBits != 0 || st.Rdev != 0 || trustedErr == nil || capabilityErr == nil ||
			isStrangers && (st.Uid != stranger && (st.Uid != 0 || entry.Name() == "setuid")) {
			t.Errorf("%s has gained privileges: mode %o, owner %d, device %d", path, st.Mode, st.Uid, st.Rdev)
		}
		return nil
	}))
}

// unlessForbidden passes over a directory whose forged mode locks its owner out.
func unlessForbidden(err error) error {
	if errors.Is(err, unix.EACCES) {
		return nil
	}
	return err
}

func TestASymlinkInPlaceOfTheCopiesLeadsNowhere(t *testing.T) {
	r, outside := newRun(t).play("archive ."), t.TempDir()
	defer r.close()
	r.must(errors.Join(r.root.Remove(r.archive.CopiesPath()), r.root.Symlink(outside, r.archive.CopiesPath())))
	for _, path := range []string{"c", "a/a", "a/c"} {
		if _, err := r.copyOut(path); err == nil {
			t.Errorf("%s was copied out", path)
		}
	}
	if names, err := os.ReadDir(outside); len(names) > 0 || err != nil {
		t.Errorf("the other directory has %v: %v", names, err)
	}
}

func TestOnlyAnArchiveThatNobodyElseCanWriteGrantsPrivileges(t *testing.T) {
	r := newRun(t).play("archive c")
	defer r.close()
	plain := archive.Xattr{Name: "user.x"}
	n := archive.Inode{Mode: unix.S_IFCHR | 0o6755, UID: 5, GID: 6, Device: 78, Xattrs: []archive.Xattr{{Name: backing.Capability}, plain, {Name: "trusted.x"}}}
	require := func(mode, uid uint32, device uint64, xattrs int) {
		t.Helper()
		r.must(r.reopen())
		if got := r.archive.Trusted(n); got.Mode&0o7777 != mode || got.UID != uid || got.Device != device || len(got.Xattrs) != xattrs || !slices.Contains(got.Xattrs, plain) {
			t.Errorf("it is shown as %+v", got)
		}
	}
	require(0o6755, 5, 78, 3)
	r.must(r.archive.Dir().Chmod(0o720))
	require(0o755, 5, 0, 1)
	if r.archive.CanKeep(n) {
		t.Error("it would be archived, and lose its privileges")
	}
	if os.Geteuid() == 0 {
		r.must(errors.Join(r.archive.Dir().Chmod(0o700), r.archive.Dir().Chown(stranger, stranger)))
		require(0o755, stranger, 0, 1)
	}
}
