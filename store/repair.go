package store

import (
	"context"

	"lz78fs/store/internal/repair"
)

// Repair writes back what a damaged blob's parity can rebuild, and then the parity itself. If
// spare is not nil, it also takes from that other copy the bytes that the blob's own checksums
// vouch for. A header of which nothing is left is taken only if spareIsAsRecent, and all else
// says that the two hold one commit. No writer may run beside it. Check tells what damage remains.
func Repair(ctx context.Context, b, spare Backing, spareIsAsRecent bool) error {
	from := repair.Spare{AsRecent: spareIsAsRecent}
	if spare != nil {
		from.Source = spare
	}
	return repair.Run(ctx, b, from)
}
