package archive

import "encoding/binary"

// The first byte of a key says what its record is. Numbers in keys are big-endian, so that they sort.
const (
	bundlePrefix = "b"
	entryPrefix  = "e"
	inodePrefix  = "i"
	jobKey       = "j"
	moveKey      = "m"
	nextIDKey    = "n"
	savedPrefix  = "p"
	runsPrefix   = "x"

	numberedKeyLength = 1 + 8
)

func numbered(prefix string, number uint64) string {
	return string(binary.BigEndian.AppendUint64([]byte(prefix), number))
}

// numberIn returns the number that follows a key's first byte, and the rest. It is 0 for a key that is too short.
func numberIn(key string) (number uint64, rest string) {
	if len(key) < numberedKeyLength {
		return 0, ""
	}
	return binary.BigEndian.Uint64([]byte(key[1:numberedKeyLength])), key[numberedKeyLength:]
}

// after is the first key past all that start with a one-byte prefix.
func after(prefix string) string { return string(prefix[0] + 1) }

func entryKey(dir uint64, name string) string { return numbered(entryPrefix, dir) + name }
func inodeKey(id uint64) string               { return numbered(inodePrefix, id) }

// runsKey is that of a group of runs, the last of which ends at end.
func runsKey(id uint64, end int64) string { return numbered(numbered(runsPrefix, id), uint64(end)) }
