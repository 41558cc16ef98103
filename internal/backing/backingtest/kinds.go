package backingtest

import (
	"regexp"

	"lz78fs/internal/backing"
)

// Quirks that go together in real filesystems.
var (
	Disk = backing.Quirks{}
	// Sshfs shows each hard link as a file of its own.
	Sshfs = backing.Quirks{
		NamesMatter: true, CachesEachName: true, StatNeedsOpen: true, ListsStaleAttributes: true, ClosesLate: true,
		HiddenNames: regexp.MustCompile(`^\.fuse_hidden`), IgnoresSyncfs: true, LateTimes: true, NeedsBothTimes: true, NoXattrs: true,
	}
	SMB = backing.Quirks{NamesMatter: true, BusyWhileOpen: true, MandatoryLocks: true, IgnoresSyncfs: true, SyncNeedsWriter: true, LateTimes: true}
	NFS = backing.Quirks{NamesMatter: true, WriteReportsEarlier: true, LateTimes: true}
)
