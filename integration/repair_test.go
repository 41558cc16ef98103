package integration

import (
	"context"
	"maps"
	"os"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	gofuse "github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// spoil FILE BLOCK... destroys blocks as a disk would, without moving the file's time.
const spoil = `spoil() {
		touch -r "$1" time
		for block in "${@:2}"; do noise 4096 | dd of="$1" bs=4k seek=$block conv=notrunc status=none; done
		touch -r time "$1"
	}
`

func TestParityHealsEveryReaderAndRepairMakesItLast(t *testing.T) {
	t.Parallel()
	b := newBox(t)
	b.sh(spoil + `mkdir tree; for name in good header middle parity short gone; do noise 400000 >tree/$name; done; echo small >tree/small; ln tree/middle tree/twin
		lz78fs pack --parity 5% tree backing; cp -a backing intact
		spoil backing/header 0; spoil backing/small 0; spoil backing/middle 40 41 42; spoil backing/parity 100; spoil backing/gone $(seq 20 40)
		truncate -s -8000 backing/short; touch -r intact/short backing/short
		before=$(manifest backing)
		fails 1 '^1 healthy, 5 repairable, 0 repaired, 1 lost' lz78fs check backing; same "$(manifest backing)" "$before"
		decode -i backing/header 2>messages | cmp - tree/header; has 'by its parity' "$(<messages)"
		fails 1 "gone: damaged at .*beyond the parity" lz78fs unpack backing plain; diff -r -x gone tree plain
		cp -a backing turned; rm turned/gone; lz78fs unpack --in-place turned; diff -r -x gone tree turned`)
	b.mount()
	b.expectInLog(`healed from parity|path=gone`)
	b.sh(`diff -r -x gone tree mnt; has 'healed from parity.*path=header' "$(<log)"
		fails 1 'Input/output error' cp mnt/gone /dev/null; fails 1 'Input/output error' eval 'echo more >>mnt/gone'
		fails 1 '^1 healthy, 0 repairable, 5 repaired, 1 lost' lz78fs check --repair mnt
		has '"path": "gone",.? *"state": "repaired"' "$(lz78fs check --repair --json --from intact mnt | tr -d '\n')"
		alike intact backing; diff -r tree mnt`)
}

func TestRepairFromLastNightsCopy(t *testing.T) {
	t.Parallel()
	b := mountedPlainly(t)
	b.expectInLog(`path=(header|edited|open)`)
	b.sh(spoil + `for name in both header edited open; do noise 600000 | tee $name >mnt/$name; done; sync mnt/*; cp -a backing copy
		noise 131072 | tee >(dd of=edited conv=notrunc status=none) | dd of=mnt/edited bs=128k iflag=fullblock conv=notrunc,fsync status=none
		spoil backing/both 10 50; spoil copy/both 11 90; spoil backing/header 0; spoil backing/open 70
		spoil backing/edited 70 $(($(stat -c %s backing/edited) / 4096 - 5))
		exec 3>>mnt/open
		fails 2 'goes with --repair' lz78fs check --from copy backing
		fails 1 '^0 healthy, 1 repairable, 2 repaired, 1 lost' lz78fs check --repair --from copy backing
		exec 3>&-; lz78fs check --repair --from copy/open mnt/open`)
	b.remount()
	b.sh(`for name in both header open; do cmp $name mnt/$name; done
		cmp -i 131072 edited mnt/edited; fails 1 'Input/output error' head -c 1 mnt/edited`)
}

// failingDisk is an image whose listed blocks cannot be read until they are written, as on a disk with spare sectors.
type failingDisk struct {
	gofuse.Inode
	image *os.File
	mu    sync.Mutex
	bad   map[int64]bool
}

func (d *failingDisk) Getattr(_ context.Context, _ gofuse.FileHandle, out *fuse.AttrOut) syscall.Errno {
	var st syscall.Stat_t
	err := syscall.Fstat(int(d.image.Fd()), &st)
	out.FromStat(&st)
	return gofuse.ToErrno(err)
}

func (d *failingDisk) Open(context.Context, uint32) (gofuse.FileHandle, uint32, syscall.Errno) {
	return nil, fuse.FOPEN_DIRECT_IO, 0
}

func (d *failingDisk) Fsync(context.Context, gofuse.FileHandle, uint32) syscall.Errno { return 0 }

func (d *failingDisk) Read(_ context.Context, _ gofuse.FileHandle, p []byte, offset int64) (fuse.ReadResult, syscall.Errno) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for block := offset / 4096; block*4096 < offset+int64(len(p)); block++ {
		if d.bad[block] {
			return nil, syscall.EIO
		}
	}
	n, _ := d.image.ReadAt(p, offset) // the loop device stays within the image
	return fuse.ReadResultData(p[:n]), 0
}

func (d *failingDisk) Write(_ context.Context, _ gofuse.FileHandle, p []byte, offset int64) (uint32, syscall.Errno) {
	d.mu.Lock()
	defer d.mu.Unlock()
	maps.DeleteFunc(d.bad, func(block int64, _ bool) bool { return offset <= block*4096 && block*4096 < offset+int64(len(p)) })
	n, err := d.image.WriteAt(p, offset)
	return uint32(n), gofuse.ToErrno(err)
}

func init() {
	// IMAGE DIR BLOCK... serves DIR/disk until DIR is unmounted.
	workers["failing-disk"] = func(arguments []string) error {
		image, err := os.OpenFile(arguments[0], os.O_RDWR, 0)
		if err != nil {
			return err
		}
		disk, top := &failingDisk{image: image, bad: map[int64]bool{}}, new(gofuse.Inode)
		for _, text := range arguments[2:] {
			block, err := strconv.ParseInt(text, 10, 64)
			if err != nil {
				return err
			}
			disk.bad[block] = true
		}
		server, err := gofuse.Mount(arguments[1], top, &gofuse.Options{
			MountOptions: fuse.MountOptions{DirectMountStrict: true},
			OnAdd: func(ctx context.Context) {
				top.AddChild("disk", top.NewPersistentInode(ctx, disk, gofuse.StableAttr{}), false)
			},
		})
		if err == nil {
			server.Wait()
		}
		return err
	}
}

func TestUnreadableSectorsAreHealedAndRewritten(t *testing.T) {
	t.Parallel()
	needRoot(t)
	needPrograms(t, "/usr/sbin/mkfs.ext4", "/usr/sbin/debugfs")
	self, err := os.Executable()
	must(t, err)
	b := newBox(t).withoutRaceDetector()
	b.expectInLog("healed from parity")
	b.shInNamespace(strings.ReplaceAll(`mkdir tree served disk; noise 6000000 >tree/large; noise 30000 >tree/small; noise 300000 >tree/bare
		lz78fs pack --parity 5% tree intact; rm intact/bare; lz78fs pack tree intact; mkfs.ext4 -q -b 4096 -d intact image 32M
		blocks() { for block in "${@:2}"; do debugfs -R "bmap $1 $block" image 2>/dev/null; done; }
		last() { echo $((($(stat -c %s intact/$1) - 1) / 4096)); }
		`+workerVariable+`=failing-disk SELF image served $(blocks large 0 $(seq 700 730) 1200 1500 $(last large)) $(blocks small 0 7) $(blocks bare 32 $(last bare)) & server=$!
		trap 'umount -l mnt disk served 2>/dev/null; wait $server' EXIT
		await test -e served/disk; mount -o loop served/disk disk
		attach disk mnt; cmp tree/large mnt/large; cmp tree/small mnt/small; has 'healed.*input/output error' "$(<log)"
		fails 1 '0 healthy, 2 repairable, 0 repaired, 1 lost' lz78fs check disk
		has '3 repaired' "$(lz78fs check --repair --from intact disk)"
		lz78fs unmount mnt; umount disk; mount -o loop served/disk disk
		diff -r -x lost+found intact disk; umount disk; await umount served; wait $server; trap - EXIT`, "SELF", self))
}
