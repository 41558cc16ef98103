package main

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"lz78fs/fs"
)

// inertOptions are accepted and ignored.
var inertOptions = []string{
	// For mount(8) and systemd.
	"defaults", "auto", "noauto", "user", "nouser", "users", "nousers", "owner", "noowner", "group", "nogroup",
	"nofail", "_netdev", "comment", "helper", "uhelper",
	// Reading never updates access times, and the backing filesystem decides when other times are written.
	"atime", "noatime", "relatime", "norelatime", "strictatime", "nostrictatime", "diratime", "nodiratime", "lazytime", "nolazytime",
	// Without meaning on FUSE.
	"iversion", "noiversion", "mand", "nomand", "silent", "loud",
	// SELinux labels are left to the policy's default for FUSE.
	"context", "fscontext", "defcontext", "rootcontext", "seclabel",
	// The mount table has these, so a remount brings them.
	"default_permissions", "user_id", "group_id", "max_read",
}

// allowances ask for the generic options that mount(8) takes for its defaults, and so does not pass on.
var allowances = map[string]string{"allow_suid": "suid", "allow_dev": "dev"}

// unspoken are the other defaults of mount(8), which it asks for by silence.
const unspoken = "exec,async,symfollow"

// splitOptions splits at commas, except after a backslash or inside double quotes.
func splitOptions(list string) (options []string) {
	var option []byte
	quoted := false
	for i := 0; i < len(list); i++ {
		switch c := list[i]; {
		case c == '\\' && i+1 < len(list) && strings.IndexByte(`,"\`, list[i+1]) >= 0:
			i++
			option = append(option, list[i])
		case c == '"':
			quoted = !quoted
		case c == ',' && !quoted:
			options, option = append(options, string(option)), nil
		default:
			option = append(option, c)
		}
	}
	return slices.DeleteFunc(append(options, string(option)), func(option string) bool { return option == "" })
}

func (c *mountCommand) applyOptions(list string) error {
	afterRule := false
	for _, option := range splitOptions(list) {
		// The comma in rule=*.db=lz78,16KiB needs no escape.
		if _, err := parseSize(option); err == nil && afterRule {
			c.Rule[len(c.Rule)-1] += "," + option
		} else if err := c.applyOption(option); err != nil {
			return err
		}
		afterRule = strings.HasPrefix(option, "rule=")
	}
	return nil
}

func (c *mountCommand) applyOption(option string) error {
	settings := map[string]func([]byte) error{
		"codec":      c.Codec.UnmarshalText,
		"chunk_size": c.ChunkSize.UnmarshalText,
		"cache_size": c.CacheSize.UnmarshalText,
		"log_level":  c.LogLevel.UnmarshalText,
		"log_file":   func(value []byte) error { c.LogFile = string(value); return nil },
		"rule":       func(value []byte) error { c.Rule = append(c.Rule, string(value)); return nil },
	}
	switches := map[string]*bool{"ro": &c.ReadOnly, "read_only": &c.ReadOnly, "allow_other": &c.AllowOther, "shared": &c.Shared, "remount": &c.remount}
	// mount(8) takes "shared" for itself, so fstab needs another word.
	switches["shared_backing"] = &c.Shared

	written, value, hasValue := strings.Cut(option, "=")
	name := strings.ReplaceAll(strings.ToLower(written), "-", "_")
	switch {
	case strings.HasPrefix(name, "x_") || slices.Contains(inertOptions, name):
	case settings[name] != nil && !hasValue:
		return fmt.Errorf("the option %s needs a value, as in %[1]s=VALUE", written)
	case settings[name] != nil:
		c.tuned = c.tuned || !strings.HasPrefix(name, "log_")
		return settings[name]([]byte(value))
	case hasValue && (switches[name] != nil || name == "rw" || allowances[name] != "" || slices.Contains(fs.KernelFlags(), name)):
		return fmt.Errorf("the option %s takes no value", written)
	case switches[name] != nil:
		*switches[name] = true
	case name == "rw":
		c.ReadOnly = false
	case slices.Contains(fs.KernelFlags(), name):
		c.kernelFlags = append(c.kernelFlags, name)
	case allowances[name] != "":
		// First, so that a nosuid or nodev wins wherever mount(8) puts it.
		c.kernelFlags = slices.Insert(c.kernelFlags, 0, allowances[name])
	default:
		known := slices.Concat(slices.Sorted(maps.Keys(settings)), slices.Sorted(maps.Keys(switches)), slices.Sorted(maps.Keys(allowances)), fs.KernelFlags(), inertOptions)
		nearest := slices.MinFunc(known, func(a, b string) int {
			return levenshtein.ComputeDistance(name, a) - levenshtein.ComputeDistance(name, b)
		})
		return fmt.Errorf("unknown mount option %q; did you mean %q?", written, nearest)
	}
	return nil
}

// fromMountHelper turns the ways that mount(8) calls us into a mount command.
// It runs mount.fuse.lz78fs BACKING MOUNTPOINT [-sfnv] [-o OPTIONS] [-t TYPE],
// or failing that has mount.fuse3 run lz78fs BACKING MOUNTPOINT -o OPTIONS.
func fromMountHelper(program string, arguments []string) (translated []string, fake bool, err error) {
	isHelper := strings.HasPrefix(filepath.Base(program), "mount.")
	viaFuse := len(arguments) == 4 && arguments[2] == "-o" && filepath.IsAbs(arguments[1]) && strings.Contains(arguments[0], "/")
	if !isHelper && !viaFuse {
		return arguments, false, nil
	}
	var paths []string
	translated = []string{"mount", "--options=" + unspoken}
	for i := 0; i < len(arguments); i++ {
		switch argument := arguments[i]; {
		case (argument == "-o" || argument == "-t") && i+1 < len(arguments):
			if i++; argument == "-o" {
				translated = append(translated, "--options="+arguments[i])
			}
		case !strings.HasPrefix(argument, "-"):
			paths = append(paths, argument)
		case strings.Trim(argument[1:], "sfnv") == "":
			fake = fake || strings.Contains(argument, "f")
		default:
			return nil, false, usagef("the mount helper does not take %s; use: mount -t fuse.lz78fs BACKING MOUNTPOINT -o OPTIONS", argument)
		}
	}
	return slices.Concat(translated, []string{"--"}, paths), fake, nil
}
