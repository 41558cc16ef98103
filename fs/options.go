package fs

import (
	"fmt"
	"log/slog"
	"maps"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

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

func (o *Options) policyFor(relativePath string) store.Policy {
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
}

// KernelFlags lists the generic mount options that Options.KernelFlags takes.
func KernelFlags() []string { return slices.Sorted(maps.Keys(kernelFlags)) }

// mountFlags always has noatime: reading never changes the backing directory.
func (o *Options) mountFlags() (flags uintptr, names []string) {
	flags, names = unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOATIME, []string{"noatime"}
	if o.ReadOnly {
		flags, names = flags|unix.MS_RDONLY, append(names, "ro")
	}
	for _, name := range o.KernelFlags {
		if flag, ok := kernelFlags[name]; ok {
			flags, names = flags&^flag.clear|flag.set, append(names, name)
		}
	}
	return flags, names
}
