// Package storetest holds what the tests of store and its parts share: a disk
// that can crash, and seeded data.
package storetest

import (
	"bytes"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"syscall"
	"time"
)

const sectorSize, blockSize = 512, 4096

// Disk is a Backing in memory. A power cut keeps its synced sectors and any
// subset of the later writes, and any length that it had since the sync.
type Disk struct {
	sync.Mutex
	data    []byte
	durable []byte
	// versions lists what each sector held after every write since the last sync.
	versions map[int][][]byte
	lengths  []int

	// Before runs, under the lock, ahead of each call; its error fails the call.
	Before func(call string) error
	// ShortWrites makes a write stop at a sector's end, Before its failure if it has one.
	ShortWrites bool
	CanPunch    bool
	Capacity    int // if not 0, the length past which writes fail
	// Unreadable has the 4 KiB blocks that give EIO, until they are written whole.
	Unreadable map[int64]bool
	// LoseSyncBeforeHeader plays a commit that lacks its first sync.
	LoseSyncBeforeHeader, syncDeferred bool

	BytesRead, BytesWritten, Writes, Syncs int
}

// Holding returns a disk that can only be read, without copying content.
func Holding(content []byte) *Disk { return &Disk{data: content} }

// NewDisk returns a disk on which content is durable.
func NewDisk(content []byte) *Disk {
	return &Disk{data: bytes.Clone(content), durable: bytes.Clone(content), versions: map[int][][]byte{}}
}

func (d *Disk) begin(call string) error {
	if d.syncDeferred && call != "header" {
		d.persist()
	}
	d.syncDeferred = false
	if d.Before == nil {
		return nil
	}
	return d.Before(call)
}

func (d *Disk) ReadAt(p []byte, offset int64) (int, error) {
	d.Lock()
	defer d.Unlock()
	if err := d.begin("read"); err != nil {
		return 0, err
	}
	for block := offset / blockSize; len(d.Unreadable) > 0 && block*blockSize < min(offset+int64(len(p)), int64(len(d.data))); block++ {
		if d.Unreadable[block] {
			return copy(p, d.data[offset:max(block*blockSize, offset)]), syscall.EIO
		}
	}
	n := copy(p, d.data[min(offset, int64(len(d.data))):])
	if d.BytesRead += n; n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (d *Disk) WriteAt(p []byte, offset int64) (int, error) {
	d.Lock()
	defer d.Unlock()
	call := "write"
	if offset == 0 {
		call = "header"
	}
	err := d.begin(call)
	if d.Capacity > 0 && int(offset)+len(p) > d.Capacity {
		return 0, syscall.ENOSPC
	}
	if d.ShortWrites {
		p = p[:min(len(p), 8*sectorSize-int(offset)%(8*sectorSize))]
	} else if err != nil {
		return 0, err
	}
	end := offset + int64(len(p))
	if offset%blockSize > 0 && d.Unreadable[offset/blockSize] || end%blockSize > 0 && d.Unreadable[end/blockSize] {
		return 0, syscall.EIO
	}
	maps.DeleteFunc(d.Unreadable, func(block int64, _ bool) bool { return offset <= block*blockSize && block*blockSize < end })
	d.resize(max(len(d.data), int(offset)+len(p)))
	copy(d.data[offset:], p)
	d.touch(int(offset), int(offset)+len(p))
	d.BytesWritten += len(p)
	d.Writes++
	return len(p), err
}

func (d *Disk) resize(length int) {
	if old := len(d.data); length != old {
		d.data = Resized(d.data, length)
		d.lengths = append(d.lengths, length)
		d.touch(old, min(length, len(d.durable))) // what was cut off comes back as zeros
	}
}

// Resized cuts data, or extends it with zeros.
func Resized(data []byte, length int) []byte {
	if length <= len(data) {
		return data[:length]
	}
	return append(data, make([]byte, length-len(data))...)
}

func (d *Disk) touch(from, to int) {
	for sector := from / sectorSize; from < to && sector*sectorSize < to; sector++ {
		version := make([]byte, sectorSize)
		copy(version, d.data[min(sector*sectorSize, len(d.data)):])
		d.versions[sector] = append(d.versions[sector], version)
	}
}

func (d *Disk) Size() (int64, error) {
	d.Lock()
	defer d.Unlock()
	return int64(len(d.data)), d.begin("size")
}

func (d *Disk) Truncate(size int64) error {
	d.Lock()
	defer d.Unlock()
	if err := d.begin("truncate"); err != nil {
		return err
	}
	d.resize(int(size))
	return nil
}

// Sync fails as Linux does: the pages count as clean, and never reach the disk.
func (d *Disk) Sync(metadata bool) error {
	d.Lock()
	defer d.Unlock()
	if err := d.begin("sync"); err != nil {
		clear(d.versions)
		return err
	}
	d.Syncs++
	if d.syncDeferred = d.LoseSyncBeforeHeader && !metadata; !d.syncDeferred {
		d.persist()
	}
	return nil
}

func (d *Disk) persist() {
	d.durable = Resized(d.durable, len(d.data))
	for sector, versions := range d.versions {
		copy(d.durable[min(sector*sectorSize, len(d.durable)):], versions[len(versions)-1])
	}
	clear(d.versions)
	d.lengths = nil
}

func (d *Disk) Flush() error {
	d.Lock()
	defer d.Unlock()
	return d.begin("flush")
}

func (d *Disk) SetModTime(time.Time) error {
	d.Lock()
	defer d.Unlock()
	return d.begin("time")
}

func (d *Disk) Punch(offset, length int64) {
	d.Lock()
	defer d.Unlock()
	if d.begin("punch") == nil && d.CanPunch {
		from, to := min(int(offset), len(d.data)), min(int(offset+length), len(d.data))
		clear(d.data[from:to])
		d.touch(from, to)
	}
}

func (d *Disk) StartWriteback() {}
func (d *Disk) DropCache()      {}

// AfterPowerCut returns one content that a power cut could leave. The caller holds the lock.
func (d *Disk) AfterPowerCut(random *rand.Rand) []byte {
	length := len(d.durable)
	if pick := random.IntN(len(d.lengths) + 1); pick < len(d.lengths) {
		length = d.lengths[pick]
	}
	image := Resized(bytes.Clone(d.durable), length)
	keep := []float64{0.1, 0.5, 0.9}[random.IntN(3)]
	for _, sector := range slices.Sorted(maps.Keys(d.versions)) {
		// Filesystems do not give an empty file a length before its only sector.
		only := len(d.durable) == 0 && length <= sectorSize
		if versions := d.versions[sector]; only || random.Float64() < keep || sector == 0 && random.IntN(2) == 0 {
			copy(image[min(sector*sectorSize, length):], versions[random.IntN(len(versions))])
		}
	}
	return image
}

// AfterKill returns the disk as the next process would find it, with the same
// writes unsynced. The caller holds the lock.
func (d *Disk) AfterKill() *Disk {
	next := &Disk{
		data: bytes.Clone(d.data), durable: bytes.Clone(d.durable), versions: map[int][][]byte{}, lengths: slices.Clone(d.lengths),
		ShortWrites: d.ShortWrites, CanPunch: d.CanPunch, LoseSyncBeforeHeader: d.LoseSyncBeforeHeader,
	}
	for sector, versions := range d.versions {
		next.versions[sector] = slices.Clip(versions)
	}
	return next
}

// Flip damages one byte, behind the back of whoever has the file open.
func (d *Disk) Flip(offset int) {
	d.Lock()
	defer d.Unlock()
	d.data[offset] ^= 0x10
	d.touch(offset, offset+1)
}

// Visible is Content for a caller that holds the lock.
func (d *Disk) Visible() []byte { return bytes.Clone(d.data) }

// Content returns a copy of what a reader sees.
func (d *Disk) Content() []byte {
	d.Lock()
	defer d.Unlock()
	return bytes.Clone(d.data)
}
