package backing

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Mount is one line of a mountinfo file.
type Mount struct {
	ID, Device, Root, Point, Type, Source string
	// Options are those of the mount, and then those of its filesystem.
	Options []string
}

// ParseMounts reads a mountinfo file.
func ParseMounts(table string) (mounts []Mount) {
	for line := range strings.Lines(table) {
		before, after, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " - ")
		mount, source := strings.Split(before, " "), strings.Split(after, " ")
		if len(mount) < 6 || len(source) < 3 {
			continue
		}
		mounts = append(mounts, Mount{
			ID: mount[0], Device: mount[2], Root: unescapeOctal(mount[3]), Point: unescapeOctal(mount[4]),
			Type: unescapeOctal(source[0]), Source: unescapeOctal(source[1]), Options: strings.Split(mount[5]+","+source[2], ","),
		})
	}
	return mounts
}

func unescapeOctal(field string) string {
	var plain []byte
	for i := 0; i < len(field); i++ {
		c := field[i]
		if c == '\\' && i+4 <= len(field) {
			if value, err := strconv.ParseUint(field[i+1:i+4], 8, 8); err == nil {
				c, i = byte(value), i+3
			}
		}
		plain = append(plain, c)
	}
	return string(plain)
}

// MountOf returns the mount that path lies on, or one of the type "unknown".
func MountOf(path string) Mount {
	var st unix.Statx_t
	table, err := os.ReadFile("/proc/self/mountinfo")
	if err == nil && unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_MNT_ID, &st) == nil {
		mounts := ParseMounts(string(table))
		i := slices.IndexFunc(mounts, func(m Mount) bool { return m.ID == fmt.Sprint(st.Mnt_id) })
		if i < 0 { // a daemon's descriptor can lead to another namespace's mount of the same filesystem
			i = slices.IndexFunc(mounts, func(m Mount) bool { return m.Device == fmt.Sprint(st.Dev_major, ":", st.Dev_minor) })
		}
		if i >= 0 {
			return mounts[i]
		}
	}
	return Mount{Type: "unknown"}
}

// option returns the first of some options that the mount has, or "".
func (m Mount) option(options ...string) string {
	if i := slices.IndexFunc(options, func(option string) bool { return slices.Contains(m.Options, option) }); i >= 0 {
		return options[i]
	}
	return ""
}

// PowerCutRisk says why fsync may not save a file from a power cut, or is empty. No call would reveal it.
func (m Mount) PowerCutRisk() string {
	switch m.Type {
	case "fuse.rclone":
		return "rclone ignores fsync, and uploads a file some time after it is closed"
	case "vfat", "msdos", "exfat", "ext2":
		return m.Type + " has no journal, so a power cut during a write can damage the filesystem itself"
	case "fuseblk":
		return "ntfs-3g and exfat-fuse keep no journal, so a power cut during a write can damage the filesystem itself"
	}
	if option := m.option("nobarrier", "barrier=0", "nostrictsync", "volatile", "fsync=volatile"); option != "" {
		return "the mount option " + option + " keeps fsync from reaching the disk"
	}
	return ""
}

// InMemory reports a filesystem that nobody expects to outlast a power cut.
func (m Mount) InMemory() bool { return m.Type == "tmpfs" || m.Type == "ramfs" }

// SharingRisk says why a lock would not keep out another host's writer, or is empty.
func (m Mount) SharingRisk() string {
	switch m.Type {
	case "fuse.sshfs", "fuse.rclone", "fuse.mergerfs":
		return strings.TrimPrefix(m.Type, "fuse.") + " keeps locks within this host"
	}
	if option := m.option("nolock", "local_lock=all", "local_lock=flock", "nobrl"); option != "" {
		return "the mount option " + option + " keeps locks within this host"
	}
	return ""
}
