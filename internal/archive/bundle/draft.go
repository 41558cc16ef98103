package bundle

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"sync/atomic"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"

	"lz78fs/internal/backing"
	"lz78fs/store"
)

// output is where a new bundle goes: a draft, or an estimate.
type output interface {
	// writeAt takes ranges in order, each from a chunk boundary on. It does not keep p.
	writeAt(p []byte, offset int64) error
	// complete returns the Number, the Tag and the Stored size.
	complete() (Info, error)
	discard()
}

// trailer is what follows a bundle's pieces.
type trailer struct {
	number          uint64
	piecesEnd, live int64
	list, table     []byte
}

// finish writes the trailer and completes the bundle. If it fails, nothing is left.
func finish(out output, t trailer, chunkSize int) (info Info, err error) {
	f := layOut(t.number, t.piecesEnd, len(t.list), len(t.table), chunkSize)
	if err = out.writeAt(t.list, f.list.Offset); err == nil {
		err = out.writeAt(f.appendTo(t.table), f.table.Offset)
	}
	if err == nil {
		info, err = out.complete()
	}
	if err != nil {
		out.discard()
		return Info{}, err
	}
	info.Size, info.Live = f.plainSize(), t.live
	return info, nil
}

func syncNames(dir backing.File) error {
	if err := dir.SyncDir(); err != nil {
		return fmt.Errorf("syncing the directory of the bundles: %w", err)
	}
	return nil
}

var errDiffers = fmt.Errorf("it does not read back as it was written: %w", unix.EIO)

// draft is a bundle's file while it is written. It has its final name, which means nothing until the catalogue has it.
type draft struct {
	ctx    context.Context
	dir    backing.File
	store  *store.Store
	parity store.Parity
	info   Info
	file   backing.File
	blob   *store.File // nil once it is closed

	written []Range
	digest  xxh3.Hasher // of those ranges
}

func newDraft(ctx context.Context, dir backing.File, s *store.Store, policy store.Policy, number uint64) (*draft, error) {
	d := &draft{ctx: ctx, dir: dir, store: s, parity: policy.Parity, info: Info{Number: number, Tag: rand.Uint64()}}
	file, err := dir.Create(d.info.Name(), unix.O_RDWR|unix.O_CREAT|unix.O_EXCL, 0o600)
	if err != nil {
		return nil, d.named(err)
	}
	var st unix.Stat_t
	if os.Geteuid() == 0 && dir.Stat(&st) == nil {
		_ = file.Chown(int(st.Uid), int(st.Gid)) // not every filesystem has owners
	}
	d.file, d.blob = file, s.Create(file, store.FileOptions{}, policy)
	return d, nil
}

func (d *draft) named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("writing bundle %s: %w", d.info.Name(), err)
}

func (d *draft) writeAt(p []byte, offset int64) error {
	if last := len(d.written) - 1; last >= 0 && d.written[last].end() == offset {
		d.written[last].Length += int64(len(p))
	} else {
		d.written = append(d.written, Range{offset, int64(len(p))})
	}
	_, _ = d.digest.Write(p) // it never fails
	_, err := d.blob.WriteAt(p, offset)
	return d.named(err)
}

// unordered is a blob that nothing leads to yet, so the order of its writes does not matter.
type unordered struct{ backing.File }

func (unordered) Sync(bool) error { return nil }

func (d *draft) complete() (Info, error) {
	err := d.blob.Close()
	d.blob = nil
	if err == nil && d.parity != (store.Parity{}) {
		_, err = d.store.Rewrite(d.ctx, unordered{d.file}, store.FileOptions{}, store.Goal{Parity: &d.parity}, func(float64) {})
	}
	if err == nil {
		err = d.file.Sync(true)
	}
	if err == nil {
		err = d.readBack()
	}
	if err == nil {
		d.info.Stored, err = d.file.Size()
	}
	if err != nil {
		return Info{}, d.named(err)
	}
	d.file.Close()
	return d.info, nil
}

func (d *draft) readBack() error {
	d.file.DropCache()
	var healed atomic.Bool
	blob, err := d.store.Open(d.file, store.FileOptions{OnHealed: func(*store.DamageError) { healed.Store(true) }})
	if err != nil {
		return err
	}
	digest, err := d.digestOf(blob.NewReader())
	if err == nil && (healed.Load() || digest != d.digest.Sum128() || blob.Size() != d.written[len(d.written)-1].end()) {
		err = errDiffers
	}
	return errors.Join(err, blob.Close())
}

func (d *draft) digestOf(reader *store.Reader) (xxh3.Uint128, error) {
	var digest xxh3.Hasher
	for _, r := range d.written {
		for at := r.Offset; at < r.end(); at += defaultChunkSize {
			if err := d.ctx.Err(); err != nil {
				return xxh3.Uint128{}, err
			}
			view, err := reader.View(at, int(min(defaultChunkSize, r.end()-at)))
			if err != nil {
				return xxh3.Uint128{}, err
			}
			for _, slice := range view.Slices {
				_, _ = digest.Write(slice)
			}
			view.Release()
		}
	}
	return digest.Sum128(), nil
}

func (d *draft) discard() {
	if d.blob != nil {
		// Emptying drops the dirty chunks, which closing would try to store.
		_ = d.blob.Truncate(0)
		_ = d.blob.Close()
	}
	d.file.Close()
	_ = d.dir.Unlink(d.info.Name()) // or else the next run reclaims it
}
