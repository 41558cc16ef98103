package store

import (
	"bytes"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

const sectorSize = 512

// simDisk is a Backing in memory. A power cut keeps its synced sectors and any
// subset of the later writes, and any length that it had since the sync.
type simDisk struct {
	mu      sync.Mutex
	data    []byte
	durable []byte
	// versions lists what each sector held after every write since the last sync.
	versions map[int][][]byte
	lengths  []int

	// before runs, under mu, ahead of each call; its error fails the call.
	before func(call string) error
	// shortWrites makes a write stop at a sector's end, before its failure if it has one.
	shortWrites bool
	canPunch    bool
	capacity    int // if not 0, the length past which writes fail
	// loseSyncBeforeHeader plays a commit that lacks its first sync.
	loseSyncBeforeHeader, syncDeferred bool

	bytesRead, bytesWritten, writes, syncs int
	modTime                                time.Time
}

func newSimDisk(content []byte) *simDisk {
	return &simDisk{data: bytes.Clone(content), durable: bytes.Clone(content), versions: map[int][][]byte{}}
}

func (d *simDisk) begin(call string) error {
	if d.syncDeferred && call != "header" {
		d.persist()
	}
	d.syncDeferred = false
	if d.before == nil {
		return nil
	}
	return d.before(call)
}

func (d *simDisk) ReadAt(p []byte, offset int64) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.begin("read"); err != nil {
		return 0, err
	}
	n := copy(p, d.data[min(offset, int64(len(d.data))):])
	if d.bytesRead += n; n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (d *simDisk) WriteAt(p []byte, offset int64) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	call := "write"
	if offset == 0 {
		call = "header"
	}
	err := d.begin(call)
	if d.capacity > 0 && int(offset)+len(p) > d.capacity {
		return 0, errDiskFull
	}
	if d.shortWrites {
		p = p[:min(len(p), 8*sectorSize-int(offset)%(8*sectorSize))]
	} else if err != nil {
		return 0, err
	}
	d.resize(max(len(d.data), int(offset)+len(p)))
	copy(d.data[offset:], p)
	d.touch(int(offset), int(offset)+len(p))
	d.bytesWritten += len(p)
	d.writes++
	return len(p), err
}

func (d *simDisk) resize(length int) {
	if old := len(d.data); length != old {
		d.data = resized(d.data, length)
		d.lengths = append(d.lengths, length)
		d.touch(old, min(length, len(d.durable))) // what was cut off comes back as zeros
	}
}

func resized(data []byte, length int) []byte {
	if length <= len(data) {
		return data[:length]
	}
	return append(data, make([]byte, length-len(data))...)
}

func (d *simDisk) touch(from, to int) {
	for sector := from / sectorSize; from < to && sector*sectorSize < to; sector++ {
		version := make([]byte, sectorSize)
		copy(version, d.data[min(sector*sectorSize, len(d.data)):])
		d.versions[sector] = append(d.versions[sector], version)
	}
}

func (d *simDisk) Size() (int64, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return int64(len(d.data)), d.begin("size")
}

func (d *simDisk) Truncate(size int64) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.begin("truncate"); err != nil {
		return err
	}
	d.resize(int(size))
	return nil
}

// Sync fails as Linux does: the pages count as clean, and never reach the disk.
func (d *simDisk) Sync(metadata bool) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.begin("sync"); err != nil {
		clear(d.versions)
		return err
	}
	d.syncs++
	if d.syncDeferred = d.loseSyncBeforeHeader && !metadata; !d.syncDeferred {
		d.persist()
	}
	return nil
}

func (d *simDisk) persist() {
	d.durable = resized(d.durable, len(d.data))
	for sector, versions := range d.versions {
		copy(d.durable[min(sector*sectorSize, len(d.durable)):], versions[len(versions)-1])
	}
	clear(d.versions)
	d.lengths = nil
}

func (d *simDisk) Flush() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.begin("flush")
}

func (d *simDisk) SetModTime(t time.Time) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.modTime = t
	return d.begin("time")
}

func (d *simDisk) Punch(offset, length int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.begin("punch") == nil && d.canPunch {
		from, to := min(int(offset), len(d.data)), min(int(offset+length), len(d.data))
		clear(d.data[from:to])
		d.touch(from, to)
	}
}

func (d *simDisk) StartWriteback() {}
func (d *simDisk) DropCache()      {}

// afterPowerCut returns one content that a power cut could leave. The caller holds mu.
func (d *simDisk) afterPowerCut(random *rand.Rand) []byte {
	length := len(d.durable)
	if pick := random.IntN(len(d.lengths) + 1); pick < len(d.lengths) {
		length = d.lengths[pick]
	}
	image := resized(bytes.Clone(d.durable), length)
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

func (d *simDisk) content() []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	return bytes.Clone(d.data)
}
