package archive

import (
	"lz78fs/internal/archive/bundle"
	"lz78fs/internal/archive/catalogue"
)

// What the tests outside the package need to forge an archive.

func ForgeEntry(dir uint64, name string, n Inode, runs ...bundle.Run) catalogue.Record {
	n.runs = runs
	return catalogue.Record{Key: entryKey(dir, name), Value: encodeEntry(&Entry{Inode: n})}
}

// ForgeDir gives a directory a name, and a record that says where it is.
func ForgeDir(dir uint64, name string, e Entry) []catalogue.Record {
	return []catalogue.Record{{Key: entryKey(dir, name), Value: encodeReference(&e.Inode)}, {Key: inodeKey(e.ID), Value: encodeEntry(&e)}}
}

func ForgeSavedDir(path string) catalogue.Record {
	return catalogue.Record{Key: savedPrefix + path, Value: savedDir{path: path}.encode()}
}

func ForgeMove(fromListing uint64, from string, toListing uint64, to string) catalogue.Record {
	return catalogue.Record{Key: moveKey, Value: move{fromListing, from, toListing, to}.encode()}
}

func ForgeMarker(archive, listing uint64) []byte { return marker{archive, listing}.encode() }

func (a *Archive) Catalogue() *catalogue.Catalogue { return a.catalogue }
