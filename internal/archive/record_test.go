package archive

import (
	"bytes"
	"encoding/binary"
	"errors"
	"reflect"
	"testing"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/backing"
)

var sampleRuns = []bundle.Run{{At: 0, Length: 5, Bundle: 1, Offset: 9}, {At: 4096, Length: 904, Bundle: 2}}

func sampleEntries() []Entry {
	old := unix.Timespec{Sec: -5, Nsec: 999_999_999}
	return []Entry{
		{Inode: Inode{ID: 2, Mode: unix.S_IFREG | 0o4755, UID: 7, GID: 8, Links: 1, Size: 5000, Blocks: 2, Mtime: old, runs: sampleRuns}},
		{Inode: Inode{ID: 3, Mode: unix.S_IFREG, Links: 2, Size: maxSize, spilled: true, Xattrs: []Xattr{{"user.a", ""}, {"user.b", "\x00"}}}},
		{Inode: Inode{ID: 4, Mode: unix.S_IFDIR | 0o1777, Atime: old}, Dir: 1, Name: "d"},
		{Inode: Inode{ID: 5, Mode: unix.S_IFLNK | 0o777, Size: 4, Target: "../x", Ctime: old}},
		{Inode: Inode{ID: maxID, Mode: unix.S_IFBLK, Device: 1 << 63, Copied: true}},
	}
}

func TestAnEntryDecodesAsItWasEncoded(t *testing.T) {
	for _, want := range sampleEntries() {
		if got, reference, err := decodeEntry(encodeEntry(&want)); err != nil || reference || !reflect.DeepEqual(got, want) {
			t.Errorf("%+v came back as %+v: %v", want, got, err)
		}
	}
}

// accepts requires that a parser refuses only as damage.
func accepts(t *testing.T, err error) bool {
	t.Helper()
	if err != nil && !errors.Is(err, ErrDamaged) {
		t.Fatalf("it is refused with %v", err)
	}
	return err == nil
}

func requireSoundRuns(t *testing.T, runs []bundle.Run, limit int) {
	t.Helper()
	var end int64
	for _, r := range runs {
		if len(runs) > limit || r.At < end || r.Length <= 0 || r.Offset < 0 || r.Offset+r.Length > bundle.MaxContent || r.At+r.Length > maxSize {
			t.Fatalf("it has the runs %v", runs)
		}
		end = r.At + r.Length
	}
}

func FuzzEntry(f *testing.F) {
	for _, e := range sampleEntries() {
		f.Add(encodeEntry(&e))
		f.Add(encodeReference(&e.Inode))
	}
	f.Fuzz(func(t *testing.T, value []byte) {
		e, reference, err := decodeEntry(value)
		if !accepts(t, err) || reference {
			return
		}
		requireSoundRuns(t, e.runs, inlineRuns)
		if again, _, err := decodeEntry(encodeEntry(&e)); err != nil || !reflect.DeepEqual(again, e) || e.Size < 0 {
			t.Fatalf("%+v came back as %+v: %v", e, again, err)
		}
	})
}

func FuzzRuns(f *testing.F) {
	var e encoder
	e.runs(sampleRuns, 0)
	f.Add([]byte(e))
	f.Fuzz(func(t *testing.T, value []byte) {
		if runs, err := decodeRuns(value); accepts(t, err) {
			requireSoundRuns(t, runs, runsPerRecord)
		}
	})
}

func FuzzBundleRecord(f *testing.F) {
	f.Add(encodeBundle(bundle.Info{Tag: 1 << 63, Size: 1 << 21, Live: 78, Stored: 300}))
	f.Fuzz(func(t *testing.T, value []byte) {
		info, err := decodeBundle(1, value)
		if again, _ := decodeBundle(1, encodeBundle(info)); accepts(t, err) && (again != info || min(info.Size, info.Live, info.Stored) < 0 || info.Live > bundle.MaxContent) {
			t.Fatalf("%+v came back as %+v", info, again)
		}
	})
}

func FuzzSavedDir(f *testing.F) {
	f.Add(savedDir{"a/b", 0o555, unix.Timespec{Sec: -1}, unix.Timespec{Sec: 1 << 40, Nsec: 78}}.encode())
	f.Fuzz(func(t *testing.T, value []byte) {
		s, err := decodeSavedDir(value)
		if again, _ := decodeSavedDir(s.encode()); accepts(t, err) && (again != s || s.mode > 0o7777 || max(s.atime.Nsec, s.mtime.Nsec) >= 1e9) {
			t.Fatalf("%+v came back as %+v", s, again)
		}
	})
}

func FuzzMove(f *testing.F) {
	f.Add(move{2, "old", 3, "a/new"}.encode())
	f.Fuzz(func(t *testing.T, value []byte) {
		m, err := decodeMove(value)
		if again, _ := decodeMove(m.encode()); accepts(t, err) && again != m {
			t.Fatalf("%+v came back as %+v", m, again)
		}
	})
}

func FuzzMarker(f *testing.F) {
	f.Add([]byte(markerStart), uint64(78), uint64(0))
	f.Add(marker{78, 2}.encode(), uint64(0), uint64(maxID))
	f.Fuzz(func(t *testing.T, content []byte, archive, listing uint64) {
		if m, err := parseMarker(content); !errors.Is(err, errUsersFile) && accepts(t, err) && !bytes.Equal(m.encode(), content) {
			t.Fatalf("%q passes for %+v", content, m)
		}
		// This one has a valid checksum.
		forged := marker{archive, listing}
		if m, err := parseMarker(forged.encode()); accepts(t, err) != (listing > 0 && listing <= maxID) || err == nil && m != forged {
			t.Fatalf("%+v came back as %+v: %v", forged, m, err)
		}
	})
}

func TestAMarkerWithAnyBitFlippedIsDamaged(t *testing.T) {
	for bit := range 8 * markerLength {
		content := marker{78, 2}.encode()
		content[bit/8] ^= 1 << (bit % 8)
		if _, err := parseMarker(content); !errors.Is(err, ErrDamaged) {
			t.Errorf("with bit %d flipped: %v", bit, err)
		}
	}
}

// posixACL takes a tag and the rights for each entry.
func posixACL(fields ...uint16) string {
	acl := binary.LittleEndian.AppendUint32(nil, 2)
	for i := 0; i < len(fields); i += 2 {
		acl = append(binary.LittleEndian.AppendUint16(binary.LittleEndian.AppendUint16(acl, fields[i]), fields[i+1]), 78, 0, 0, 0)
	}
	return string(acl)
}

func TestChmodChangesTheEntriesOfAnACLThatTheModeStandsFor(t *testing.T) {
	const owner, user, group, mask, other = 0x01, 0x02, 0x04, 0x10, 0x20
	for before, after := range map[string]string{
		posixACL(owner, 7, user, 7, group, 7, mask, 7, other, 7): posixACL(owner, 6, user, 7, group, 7, mask, 4, other, 1),
		posixACL(owner, 0, group, 0, other, 0):                   posixACL(owner, 6, group, 4, other, 1),
		"short":                                                  "short",
	} {
		original := Inode{Mode: unix.S_IFDIR | 0o777, Xattrs: []Xattr{{backing.DefaultACL, before}, {backing.AccessACL, before}}}
		n := original
		n.Chmod(unix.S_IFREG | 0o2641)
		if want := (Inode{Mode: unix.S_IFDIR | 0o2641, Xattrs: []Xattr{{backing.DefaultACL, before}, {backing.AccessACL, after}}}); !reflect.DeepEqual(n, want) {
			t.Errorf("it gives %o %q, not %q", n.Mode, n.Xattrs, want.Xattrs)
		}
		if original.Xattrs[1].Value != before {
			t.Error("it has changed the inode that readers still have")
		}
	}
}

func FuzzACL(f *testing.F) {
	f.Add(posixACL(1, 7, 4, 7, 0x10, 7, 0x20, 7), uint32(0o640))
	f.Add("\x00\x00\x00\x01"+"\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x06OWNER@\x00\x00", uint32(0))
	f.Fuzz(func(t *testing.T, acl string, mode uint32) {
		n := Inode{Mode: unix.S_IFREG, Xattrs: []Xattr{{backing.AccessACL, acl}, {nfsACL, acl}}}
		n.HasForeignACL()
		if n.Chmod(mode); !n.IsRegular() || len(n.Xattrs[0].Value) != len(acl) {
			t.Fatalf("it gives %o %q", n.Mode, n.Xattrs)
		}
	})
}
