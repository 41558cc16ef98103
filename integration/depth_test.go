package integration

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// plantChain makes directories one inside the other, with a file at the bottom and at every tenth level.
func plantChain(t *testing.T, top string, depth int) {
	must(t, unix.Mkdir(top, 0o755))
	dir, err := unix.Open(top, unix.O_PATH|unix.O_CLOEXEC, 0)
	must(t, err)
	name := strings.Repeat("d", 30)
	for level := 1; level <= depth; level++ {
		must(t, unix.Mkdirat(dir, name, 0o755))
		below, err := unix.Openat(dir, name, unix.O_PATH|unix.O_CLOEXEC, 0)
		must(t, errors.Join(err, unix.Close(dir)))
		if dir = below; level%10 == 0 {
			file, err := unix.Openat(dir, "file", unix.O_CREAT|unix.O_WRONLY|unix.O_CLOEXEC, 0o644)
			must(t, err)
			_, err = unix.Write(file, fmt.Appendf(nil, "level %d", level))
			must(t, errors.Join(err, unix.Close(file)))
		}
	}
	must(t, unix.Close(dir))
}

// The measure is the number of path elements that a command has the kernel look up. The deeper tree is past PATH_MAX.
func TestTreeCommandsAreLinearInTheDepth(t *testing.T) {
	t.Parallel()
	needPrograms(t, "strace")
	b := newBox(t).withoutRaceDetector()
	plantChain(t, b.path("shallow"), 50)
	plantChain(t, b.path("deep"), 200)
	b.sh(`lookups() {
			strace -f --seccomp-bpf -e trace=openat,openat2 -o trace lz78fs "$@" >/dev/null
			awk -F'"' 'NF > 2 {sum += split($2, elements, "/")} END {print sum}' trace
		}
		linear() {
			local shallow deep
			shallow=$(lookups "${@/TREE/shallow}"); deep=$(lookups "${@/TREE/deep}")
			((shallow > 50 && deep < 6 * shallow)) || { echo "$*: $shallow lookups became $deep at four times the depth"; false; }
		}
		linear pack --dry-run TREE
		linear pack TREE TREE.packed
		linear stats TREE.packed
		linear check --repair TREE.packed
		linear check --salvage TREE.salvaged TREE.packed
		linear recompress --codec zstd TREE.packed
		linear unpack --in-place TREE.packed
		alike deep deep.packed
		linear pack --in-place TREE.packed
		mkdir backing; mv *.packed backing; attach backing mnt
		linear recompress --codec huffman mnt/TREE.packed`)
}

func TestTreeCommandsWorkWhereOpenat2IsBlocked(t *testing.T) {
	t.Parallel()
	needPrograms(t, "strace")
	newBox(t).withoutRaceDetector().sh(`mkdir -p tree/a/b; text 5000 >tree/a/b/f; ln -s b tree/a/link
		blocked() { strace -f -o /dev/null -e trace=openat2 -e inject=openat2:error=$1 lz78fs "${@:2}"; }
		blocked ENOSYS pack tree backing; blocked EPERM unpack --in-place backing; alike tree backing`)
}
