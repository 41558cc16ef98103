package repair

import (
	"errors"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/snapshot"
)

// checkWrite fails with snapshot.ErrSuperseded if a write of [start, end) would go by a stale
// header. An unsealed blob may hold later records, those of a writer that never committed, but
// not where its header leads, and it holds no later card.
func (r *repairer) checkWrite(header format.Header, start, end int64) error {
	if !r.isLatest {
		if err := r.verifyIsLatest(header); err != nil {
			return err
		}
		r.isLatest = true
	}
	if header.IsSealed() {
		return nil
	}
	inLog := start == header.Log.Start
	for trace := range snapshot.TracesAfter(r.disk, header.Generation, max(start-format.MaxRecord, 0), end) {
		if trace.End > start && (trace.Kind != snapshot.ChangeTrace || !inLog) {
			return snapshot.ErrSuperseded
		}
	}
	return nil
}

func (r *repairer) verifyIsLatest(header format.Header) error {
	if header.IsSealed() {
		return snapshot.VerifySealIsLatest(r.disk, header)
	}
	length, err := r.disk.Size()
	for trace := range snapshot.TracesAfter(r.disk, header.Generation, 0, length) {
		if trace.Kind == snapshot.CardTrace {
			return snapshot.ErrSuperseded
		}
	}
	return err
}

func unlessSuperseded(err error) error {
	if errors.Is(err, snapshot.ErrSuperseded) {
		return nil
	}
	return err
}

// watchedDisk takes no write once a read has failed for a reason other than damage:
// what seemed to be missing may be there, and may be newer.
type watchedDisk struct {
	*snapshot.Watched
	disk Disk
}

func watch(disk Disk) watchedDisk { return watchedDisk{&snapshot.Watched{Source: disk}, disk} }

func (w watchedDisk) WriteAt(p []byte, offset int64) (int, error) {
	if err := w.Err(); err != nil {
		return 0, err
	}
	return w.disk.WriteAt(p, offset)
}

func (w watchedDisk) Truncate(size int64) error { return w.disk.Truncate(size) }
