package blob

import (
	"slices"

	"lz78fs/store/internal/codec"
	"lz78fs/store/internal/format"
)

// A logged change can be read back only while the header, the whole log, its chunk's record and
// the index pages above that are intact. The functions here verify those from the backing file.

// vouchFor verifies what a small change to a chunk would build on, without decoding it.
func (b *Blob) vouchFor(number int64) error {
	generation := b.Info().Header.Generation
	log, chunk := part{generation, theLog}, part{generation, number}
	if !b.Verified.stands(log, verifiedOften) {
		if err := b.Verified.note(log, b.verifyLog()); err != nil {
			return err
		}
		b.mu.Lock()
		b.index.ForgetClean() // so that the look-up reads its pages again
		b.unlock()
	} else if b.Verified.stands(chunk, 1) {
		return nil
	}
	return b.Verified.note(chunk, b.verifyRecord(number))
}

// vouchForLog comes before the staged changes are appended. Damage to a log spoils all
// chunks within its bounds, so no earlier verification will do for changes that widen them.
func (b *Blob) vouchForLog() error {
	b.mu.Lock()
	info := b.onDisk
	widens := slices.ContainsFunc(b.staged.changes, func(c format.Change) bool { return !info.Log.Covers(c.Offset >> b.records.ChunkShift) })
	b.unlock()
	if !widens || info.Log.Length == 0 {
		return nil
	}
	return b.Verified.note(part{info.Header.Generation, theLog}, b.verifyLog())
}

// verifyLog also has a damaged header written again, since its content is still known.
func (b *Blob) verifyLog() error {
	var head [format.LongHeaderSize]byte
	n, _ := b.disk.ReadAt(head[:], 0) // what is missing fails to parse
	if _, err := format.ParseHeader(head[:n]); err != nil {
		b.Outdate()
	}
	return b.Info().VerifyLog(b.disk)
}

func (b *Blob) verifyRecord(number int64) error {
	buffer := codec.NewBuffer()
	defer buffer.Free()
	_, err := b.readRecord(number, buffer)
	return err
}

// VerifyFold returns the last damage that keeps the log from being folded, and so any commit from working.
func (b *Blob) VerifyFold() error {
	numbers, err := b.Logged()
	if err != nil || len(numbers) == 0 {
		return err
	}
	if err := b.Info().VerifyLog(b.disk); err != nil {
		return err
	}
	for _, number := range slices.Backward(numbers) {
		if err := b.verifyRecord(number); err != nil {
			return err
		}
	}
	return nil
}
