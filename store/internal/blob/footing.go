package blob

import (
	"time"

	"lz78fs/store/internal/format"
	"lz78fs/store/internal/snapshot"
)

// freshFor is how long a new or emptied file counts as having nothing to protect.
const freshFor = 15 * time.Second

// footing is what is known of the start that a power cut would leave. What the
// file shows does not say: a killed writer may have left any change unsynced.
type footing uint8

const (
	unknown  footing = iota
	vouching         // nothing, or a header that vouches for all that it leads to
	aHeader          // such a header
)

func (b *Blob) isFresh() bool { return time.Now().Before(b.freshUntil) }

// Secure comes before every change but emptying. It sees that records are not
// written behind a start that a power cut could turn into something worse.
func (b *Blob) Secure() error {
	switch info := b.Info(); {
	case b.Failure != nil:
		return b.Failure
	case info.Header.Parity != 0:
		return b.unseal()
	case info.IsClassic() && b.foundLength < format.LongHeaderSize:
		// The header must replace bytes that exist, or a power cut could keep only its start.
		return b.disk.Truncate(format.LongHeaderSize)
	case info.IsClassic() || info.Size() > 0 || b.footing == aHeader:
		return nil
	}
	if until := b.freshUntil; b.footing == unknown {
		// A classic start would decode what we write into garbage, and an unmarked log would seem to end early.
		if err := b.Sync(false); err != nil {
			return err
		}
		b.freshUntil = until
	}
	if b.isFresh() || b.footing == aHeader {
		return nil
	}
	// The file may be durable as empty, and must not be left with records and no header.
	if err := b.ensureHeader(); err != nil {
		return err
	}
	return b.Sync(false)
}

func (b *Blob) ensureHeader() error {
	b.mu.Lock()
	defer b.unlock()
	if !b.isEmptyOnDisk() {
		return nil
	}
	return b.writeHeader(b.emptyHeader())
}

// Empty cuts the backing file to zero length. That needs no free space and no
// commit, and ends the failure of a sync. If it fails, nothing has changed.
func (b *Blob) Empty() error {
	// An unsynced conversion or fold leaves waste; an unsynced emptying leaves no sign.
	info := b.Info()
	inDoubt := b.Failure != nil || info.Header.Parity != 0 || b.footing == unknown && (info.IsClassic() || info.Size() == 0 || info.Log.Start > 0 || b.usage().waste > 0)
	if err := b.disk.Truncate(0); err != nil {
		return err
	}
	b.Adopt(snapshot.Info{}, 0)
	_ = b.early.wait() // what it failed to sync is gone
	b.Failure = nil
	if b.Created(); inDoubt {
		b.footing = unknown
	}
	return nil
}
