package archive

import (
	"math"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/backing"
)

const (
	// maxName is the kernel's limit for FUSE, in bytes, less what a key needs beside it.
	maxName = 1000
	maxPath = 1 << 20
	maxID   = 1 << 47
	maxSize = 1 << 60
	// maxXattrBytes bounds the names and values of one file.
	maxXattrBytes = 128 << 10
	// An inode holds up to inlineRuns runs. More go into records of runsPerRecord.
	inlineRuns, runsPerRecord = 8, 256
)

// The first byte of an entry's or an inode's record.
const (
	isReference = 1 << iota
	isCopied
	isSpilled
	hasXattrs
	hasOwnAtime
	hasOwnCtime
	allFlags = 1<<iota - 1
)

func flagIf(set bool, flag uint64) uint64 {
	if set {
		return flag
	}
	return 0
}

// encodeReference is the record of a name whose inode is indirect.
func encodeReference(n *Inode) []byte {
	e := encoder{isReference}
	e.number(uint64(n.Kind()))
	e.number(n.ID)
	return e
}

// encodeEntry puts the fields that neighbours share first, where the codec finds them in one piece.
func encodeEntry(n *Entry) []byte {
	e := make(encoder, 0, 64)
	e.number(flagIf(n.Copied, isCopied) | flagIf(n.spilled, isSpilled) | flagIf(len(n.Xattrs) > 0, hasXattrs) |
		flagIf(n.Atime != n.Mtime, hasOwnAtime) | flagIf(n.Ctime != n.Mtime, hasOwnCtime))
	for _, field := range []uint32{n.Mode, n.UID, n.GID, n.Links} {
		e.number(uint64(field))
	}
	e.time(n.Mtime)
	for _, t := range []unix.Timespec{n.Atime, n.Ctime} {
		if t != n.Mtime {
			e.time(t)
		}
	}
	e.number(n.ID)
	e.number(uint64(n.Size))
	e.number(uint64(n.Blocks))
	switch n.Kind() {
	case unix.S_IFREG:
		e.runs(n.runs, n.Size)
	case unix.S_IFDIR:
		e.number(n.Dir)
		e.text(n.Name)
	case unix.S_IFLNK:
		e.text(n.Target)
	default:
		e.number(n.Device)
	}
	for _, x := range n.Xattrs {
		e.text(x.Name)
		e.text(x.Value)
	}
	return e
}

// decodeEntry gives only the ID and the kind of a reference, and a Dir and a Name only for a directory.
func decodeEntry(value []byte) (n Entry, reference bool, err error) {
	d := decoder{rest: value}
	flags := d.number(allFlags)
	n.Mode = uint32(d.number(unix.S_IFMT | 0o7777))
	if reference = flags&isReference != 0; reference {
		n.ID = d.number(maxID)
	} else {
		d.inode(&n, flags)
	}
	switch n.Kind() {
	case unix.S_IFREG, unix.S_IFDIR, unix.S_IFLNK, unix.S_IFIFO, unix.S_IFSOCK, unix.S_IFCHR, unix.S_IFBLK:
		d.require(n.ID != 0 && (!n.IsDir() || !n.Copied))
	default:
		d.require(false)
	}
	return n, reference, d.err("an entry")
}

func (d *decoder) inode(n *Entry, flags uint64) {
	n.Copied, n.spilled = flags&isCopied != 0, flags&isSpilled != 0
	n.UID, n.GID, n.Links = uint32(d.number(math.MaxUint32-1)), uint32(d.number(math.MaxUint32-1)), uint32(d.number(math.MaxInt32))
	n.Mtime = d.time()
	if n.Atime = n.Mtime; flags&hasOwnAtime != 0 {
		n.Atime = d.time()
	}
	if n.Ctime = n.Mtime; flags&hasOwnCtime != 0 {
		n.Ctime = d.time()
	}
	n.ID, n.Size, n.Blocks = d.number(maxID), int64(d.number(maxSize)), int64(d.number(maxSize/512))
	switch n.Kind() {
	case unix.S_IFREG:
		n.runs = d.runs(inlineRuns, n.Size)
	case unix.S_IFDIR:
		n.Dir, n.Name = d.number(maxID), d.text(maxPath)
	case unix.S_IFLNK:
		n.Target = d.text(unix.PathMax - 1)
		d.require(n.Target != "" && !strings.Contains(n.Target, "\x00"))
	default:
		n.Device = d.number(math.MaxUint64)
	}
	d.require(len(d.rest) <= 2*maxXattrBytes)
	for flags&hasXattrs != 0 && len(d.rest) > 0 {
		x := Xattr{d.text(255), d.text(backing.MaxXattr)}
		d.require(x.Name != "" && !strings.Contains(x.Name, "\x00"))
		n.Xattrs = append(n.Xattrs, x)
	}
}

// runs writes a length as 0 if the run ends at end, as the only one of a small file does.
func (e *encoder) runs(runs []bundle.Run, end int64) {
	e.number(uint64(len(runs)))
	at := int64(0)
	for _, r := range runs {
		e.number(uint64(r.At - at))
		at = r.At + r.Length
		e.number(flagIf(at != end, uint64(r.Length)))
		e.number(r.Bundle)
		e.number(uint64(r.Offset))
	}
}

func (d *decoder) runs(limit uint64, end int64) (runs []bundle.Run) {
	at := int64(0)
	for count := d.number(limit); count > 0 && !d.failed; count-- {
		r := bundle.Run{At: at + int64(d.number(maxSize)), Length: int64(d.number(bundle.MaxContent))}
		if r.Length == 0 {
			r.Length = end - r.At
		}
		r.Bundle, r.Offset = d.number(maxID), int64(d.number(bundle.MaxContent))
		at, runs = r.At+r.Length, append(runs, r)
		d.require(r.Length > 0 && r.Length <= bundle.MaxContent-r.Offset && at <= maxSize)
	}
	return runs
}

func encodeBundle(info bundle.Info) []byte {
	var e encoder
	for _, field := range []uint64{info.Tag, uint64(info.Size), uint64(info.Live), uint64(info.Stored)} {
		e.number(field)
	}
	return e
}

func decodeBundle(number uint64, value []byte) (bundle.Info, error) {
	d := decoder{rest: value}
	info := bundle.Info{Number: number, Tag: d.number(math.MaxUint64)}
	info.Size, info.Live, info.Stored = int64(d.number(maxSize)), int64(d.number(bundle.MaxContent)), int64(d.number(maxSize))
	return info, d.err("a bundle's record")
}

// move is the record of a MoveOver, while its file has both names.
type move struct {
	fromListing uint64
	fromName    string
	toListing   uint64
	toPath      string
}

func (m move) encode() []byte {
	var e encoder
	e.number(m.fromListing)
	e.text(m.fromName)
	e.number(m.toListing)
	e.text(m.toPath)
	return e
}

func decodeMove(value []byte) (move, error) {
	d := decoder{rest: value}
	m := move{d.number(maxID), d.text(maxName), d.number(maxID), d.text(maxPath)}
	return m, d.err("the record of a move")
}
