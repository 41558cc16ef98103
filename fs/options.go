package fs

import (
	"fmt"
	"hash/crc32"
	"log/slog"
	"maps"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"lz78fs/fs/internal/files"
	"lz78fs/store"
)

// Options set up a mount. The zero value is the default.
type Options struct {
	// Policy says how new data is stored where no rule matches.
	Policy store.Policy
	// Rules are tried in order; the first that matches wins.
	Rules     []Rule
	CacheSize int64
	ReadOnly  bool
	// AllowOther lets other users in, under the usual permission checks.
	AllowOther bool
	// Shared lets other mounts, on this host or others, use the backing directory too.
	Shared bool
	// KernelFlags are generic mount options; see the function of that name.
	KernelFlags []string
	Log         *slog.Logger
}

// Rule chooses a policy by file name.
type Rule struct {
	// Glob is matched against a file's name or, if it holds a slash, against
	// its path from the top of the mount.
	Glob string
	// Policy's zero ChunkSize stands for the mount's.
	Policy store.Policy
}

// Validate reports a malformed glob or chunk size.
func (r Rule) Validate() error {
	if _, err := path.Match(r.Glob, ""); err != nil || r.Glob == "" {
		return fmt.Errorf("%q is not a valid glob", r.Glob)
	}
	return r.Policy.Validate()
}

func (o *Options) policyOf(f *files.File) store.Policy {
	if len(o.Rules) == 0 {
		return o.Policy
	}
	relativePath := f.Path()
	for _, rule := range o.Rules {
		subject := relativePath
		if !strings.Contains(rule.Glob, "/") {
			subject = path.Base(relativePath)
		}
		if matched, _ := path.Match(strings.TrimPrefix(rule.Glob, "/"), subject); matched {
			if rule.Policy.ChunkSize == 0 {
				rule.Policy.ChunkSize = o.Policy.ChunkSize
			}
			return rule.Policy
		}
	}
	return o.Policy
}

type kernelFlag struct{ set, clear uintptr }

var kernelFlags = map[string]kernelFlag{
	"nosuid": {set: unix.MS_NOSUID}, "suid": {clear: unix.MS_NOSUID},
	"nodev": {set: unix.MS_NODEV}, "dev": {clear: unix.MS_NODEV},
	"noexec": {set: unix.MS_NOEXEC}, "exec": {clear: unix.MS_NOEXEC},
	"sync": {set: unix.MS_SYNCHRONOUS}, "async": {clear: unix.MS_SYNCHRONOUS},
	"nosymfollow": {set: unix.MS_NOSYMFOLLOW}, "symfollow": {clear: unix.MS_NOSYMFOLLOW},
	"dirsync": {set: unix.MS_DIRSYNC},
}

// KernelFlags lists the generic mount options that Options.KernelFlags takes.
func KernelFlags() []string { return slices.Sorted(maps.Keys(kernelFlags)) }

// applyFlags always sets noatime: reading never changes the backing directory.
func (o *Options) applyFlags(flags uintptr) uintptr {
	flags |= unix.MS_NOATIME
	if o.ReadOnly {
		flags |= unix.MS_RDONLY
	}
	for _, name := range o.KernelFlags {
		flags = flags&^kernelFlags[name].clear | kernelFlags[name].set
	}
	return flags
}

// mountFlags gives a new mount's flags as mount(2) takes them, and as fusermount3 does.
func (o *Options) mountFlags() (flags uintptr, names []string) {
	const defaults = unix.MS_NOSUID | unix.MS_NODEV
	flags, names = o.applyFlags(defaults), []string{"noatime"}
	if o.ReadOnly {
		names = append(names, "ro")
	}
	for _, name := range KernelFlags() {
		if flag := kernelFlags[name]; flag.set&flags&^defaults != 0 || flag.clear&defaults&^flags != 0 {
			names = append(names, name)
		}
	}
	return flags, names
}

// fingerprint stands for the settings that a remount cannot change.
func (o *Options) fingerprint() uint32 {
	return crc32.ChecksumIEEE(fmt.Appendln(nil, o.Policy, o.Rules, o.CacheSize, o.Shared))
}
