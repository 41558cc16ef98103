package integration

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

const slotSize = 10_000

// slot is the content that version gives to one slot of a file.
func slot(number, version int) []byte {
	return bytes.Repeat(fmt.Appendf(nil, "%04d:%014d,", number, version), slotSize/20)
}

// ledger remembers, for each slot of a file, the versions that it may hold.
type ledger struct {
	path         string
	acknowledged []int
	written      []int
	latest       int
}

// writeUntilFailure overwrites and appends slots, acknowledging by fsync or by close.
func (l *ledger) writeUntilFailure(random *rand.Rand, commits *atomic.Int64) {
	for {
		f, err := os.OpenFile(l.path, os.O_CREATE|os.O_RDWR, 0o644)
		for i := random.IntN(20); i >= 0 && err == nil; i-- {
			number := random.IntN(min(len(l.written)+1, 300))
			if number == len(l.written) {
				l.written, l.acknowledged = append(l.written, 0), append(l.acknowledged, 0)
			}
			l.latest++
			l.written[number] = l.latest
			if _, err = f.WriteAt(slot(number, l.latest), int64(number*slotSize)); err == nil && random.IntN(8) == 0 {
				if err = f.Sync(); err == nil {
					copy(l.acknowledged, l.written)
				}
			}
		}
		if errors.Join(err, f.Close()) != nil {
			return
		}
		copy(l.acknowledged, l.written)
		commits.Add(1)
	}
}

// audit takes what survived as the new state. A slot that was never
// acknowledged, or was being overwritten, may be torn between versions.
func (l *ledger) audit() error {
	content, err := os.ReadFile(l.path)
	if err != nil && (!errors.Is(err, os.ErrNotExist) || len(l.acknowledged) > 0 && l.acknowledged[0] > 0) {
		return err
	}
	for number, least := range l.acknowledged {
		for at := number * slotSize; least > 0 && at < (number+1)*slotSize; at += 20 {
			var gotNumber, version int
			if at+20 > len(content) {
				return fmt.Errorf("%s: slot %d was acknowledged, but the size is %d", l.path, number, len(content))
			}
			// The kernel splits a write at page ends, and so may a kill.
			if at/4096 != (at+19)/4096 {
				continue
			}
			_, err := fmt.Sscanf(string(content[at:at+20]), "%d:%d,", &gotNumber, &version)
			if err != nil || gotNumber != number || version < least || version > l.latest {
				return fmt.Errorf("%s: slot %d holds %q, but version %d was acknowledged", l.path, number, content[at:at+20], least)
			}
			at += 20 * 24
		}
	}
	copy(l.written, l.acknowledged)
	return nil
}

func TestKillsLoseNoAcknowledgedByte(t *testing.T) {
	b := mounted(t, "--cache-size 4M --chunk-size 32K")
	b.sh(`text $(bulk 2000000 30000000) >plain; mkdir mnt/copies`)
	ledgers := make([]ledger, 4)
	for kill := range bulk(4, 100) {
		var writers sync.WaitGroup
		var commits atomic.Int64
		for i := range ledgers {
			ledgers[i].path = b.path(fmt.Sprint("mnt/", i))
			writers.Go(func() { ledgers[i].writeUntilFailure(rand.New(rand.NewPCG(uint64(kill), uint64(i))), &commits) })
		}
		copier := b.command(t.Context(), `while cp plain mnt/copies/$RANDOM; do :; done`)
		must(t, copier.Start())
		eventually(t, "the writers commit", func() bool { return commits.Load() >= int64(12+kill*7%20) })
		b.signal(b.daemon(), unix.SIGKILL)
		writers.Wait()
		must(t, copier.Wait())
		b.remount()
		for i := range ledgers {
			must(t, ledgers[i].audit())
		}
		b.sh(`lz78fs check backing
			for f in $(find mnt/copies -type f); do cmp -n $(stat -c %s $f) $f plain; done
			rm -r mnt/copies; mkdir mnt/copies`)
	}
}

func TestAFullDisk(t *testing.T) {
	t.Parallel()
	needRoot(t)
	b := newBox(t)
	b.sh(`mkdir backing; mount -t tmpfs -o size=4M tmpfs backing`)
	b.mount()
	b.expectInLog("no space left")
	b.sh(`text 2000000 | tee plain >mnt/old; noise 8000000 >big; cp plain mnt/emptied
		fails 1 'No space left' cp big mnt/big
		fails 1 'No space left' dd if=big of=mnt/old conv=notrunc bs=1M
		cmp plain mnt/old
		for size in 30000 3000; do
			for n in $(seq 200); do dd if=big of=mnt/filler$size.$n bs=$size count=1 2>/dev/null || break; done
		done
		fails 1 'No space left' dd if=plain of=mnt/small count=1 conv=fsync
		truncate -s 0 mnt/emptied; rm mnt/filler*
		head -c 3000000 big >mnt/after`)
	b.verify(`cmp plain mnt/old; cmp -n 3000000 big mnt/after; [[ ! -s mnt/emptied ]]`)
}

func TestDamageGivesEIOAndALogLine(t *testing.T) {
	t.Parallel()
	b := mounted(t, "--codec none")
	b.sh(`text 1048576 | tee plain | dd of=mnt/f bs=128k iflag=fullblock oflag=sync status=none`)
	b.unmount()
	b.sh(`flip backing/f $(grep -abo -m1 'line 8000 of' backing/f | cut -d: -f1)
		echo 'just text' >backing/$'for\eeign'`)
	b.mount()
	b.expectInLog(`path=f error="damaged at offset 393216|path="for\\x1beign".*lz78fs pack --in-place`)
	b.sh(`fails 1 'Input/output error' dd if=mnt/f of=/dev/null bs=1M
		cmp -n 393216 plain mnt/f; cmp -i 524288 plain mnt/f
		fails 1 'Input/output error' cat mnt/for*
		has 'offset 393216' "$(<log)"; has 'pack --in-place' "$(<log)"
		mv mnt/for* mnt/renamed; same "$(stat -c %s mnt/renamed)" 10; rm mnt/renamed`)
}
