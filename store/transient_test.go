package store

import (
	"bytes"
	"errors"
	"syscall"
	"testing"
	"testing/synctest"
)

var oddErrors = []error{syscall.Errno(524), syscall.ENOSYS, syscall.EINTR, syscall.EAGAIN, syscall.ENOMEM, syscall.ESTALE, syscall.EINVAL, syscall.ENOTSUP}

// eachOutage runs try with every call in turn as the first of one, or of several, that fail. Syncs are spared, as their failure is meant to last.
func eachOutage(stored []byte, try func(disk *simDisk, fault error, end func())) {
	for _, length := range []int{1, 3, 1000} {
		for first, reached := 0, true; reached; first++ {
			disk, calls, fault := newSimDisk(stored), 0, oddErrors[first%len(oddErrors)]
			disk.Before = func(call string) error {
				if calls++; calls > first && calls <= first+length && call != "sync" && call != "flush" {
					return fault
				}
				return nil
			}
			try(disk, fault, func() {
				disk.Lock()
				defer disk.Unlock()
				disk.Before = nil
			})
			reached = calls > first
		}
	}
}

func TestAnOddErrorIsNeverTakenForDamageOrForLessContent(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		s := newStore(t)
		marked, plain := editedBlob(t, s)
		unmarked, sealed := newSimDisk(marked), sealedBlob(t, s, plain, "5").Content()
		appendLine(t, s, unmarked, Info{}, []byte("unmarked"))
		for name, stored := range map[string][]byte{
			"marked": marked, "unmarked": unmarked.Content(), "sealed": sealed, "headless": spoil(sealed, 1, 0, 8).Content(),
			"lz78": classicLZ78(plain), "huffman": classicHuffman(plain),
		} {
			want, err := plainOf(s, stored)
			must(t, err)
			eachOutage(stored, func(disk *simDisk, fault error, end func()) {
				found, checkErr := s.Check(t.Context(), disk, noProgress)
				if len(found) > 0 && (name != "headless" || !found[0].Repairable) || checkErr != nil && !errors.Is(checkErr, fault) {
					t.Fatalf("%s, %v: Check gives %v, %v", name, fault, found, checkErr)
				}
				if _, err := Describe(disk); isDamage(err) {
					t.Fatalf("%s, %v: Describe gives %v", name, fault, err)
				}
				end()
			})
			eachOutage(stored, func(disk *simDisk, fault error, end func()) {
				options := FileOptions{ID: FileID{Inode: 1}, OnHealed: func(damage *DamageError) {
					if name != "headless" {
						t.Errorf("%s, %v: a read has healed %v", name, fault, damage)
					}
				}}
				f, err := s.Open(disk, options)
				if err == nil {
					if got, err := contentOf(f); err == nil && !bytes.Equal(got, want) {
						t.Fatalf("%s, %v: wrong content", name, fault)
					}
					if data, _, err := f.NextData(0); err == nil && data != 0 {
						t.Fatalf("%s, %v: a hole up to %d", name, fault, data)
					}
					if err = f.BeginWrite(Policy{}); err == nil {
						_, err = f.WriteAt(want[:600], 0)
					}
					err = errors.Join(err, f.Close())
				}
				if err != nil && !errors.Is(err, fault) {
					t.Fatalf("%s, %v: the error is %v", name, fault, err)
				}
				end()
				f, err = s.Open(disk, options)
				must(t, err)
				must(t, f.BeginWrite(Policy{}))
				write(t, f, want[:10], 0)
				must(t, f.Close())
				wantPlain(t, s, disk, want)
			})
		}
	})
}

func TestAnOddErrorNeverLetsARepairTakeAnOlderHeader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newStore(t)
		disk, backup := appendedSinceBackup(t, s)
		eachOutage(spoil(disk.Content(), 1, 120, 128).Content(), func(disk *simDisk, fault error, end func()) {
			err := Repair(t.Context(), disk, backup, false)
			end()
			if disk.Writes > 0 {
				t.Fatalf("with %v, the repair wrote and gave %v", fault, err)
			}
		})
	})
}

func TestASyncThatFailsOddlyNeverPassesForOneThatWorked(t *testing.T) {
	s := newStore(t)
	for i, fault := range oddErrors {
		for _, length := range []int{10, DefaultChunkSize} {
			disk, options := blobOf(t, s, logText(seeded(1), 1000), Policy{}), FileOptions{ID: FileID{uint64(i), uint64(length)}}
			disk.Before = func(call string) error {
				if call != "sync" {
					return nil
				}
				disk.Before = nil
				return fault
			}
			for attempt := range 2 {
				f, err := s.Open(disk, options)
				must(t, errors.Join(err, f.BeginWrite(Policy{})))
				_, _ = f.WriteAt(logText(seeded(2), length), 0) // it fails once a sync has
				if first, second := f.Sync(false), f.Sync(false); !errors.Is(first, fault) || !errors.Is(second, fault) {
					t.Errorf("%v, %d bytes, open %d: the syncs give %v and %v", fault, length, attempt, first, second)
				}
				_ = f.Close() // it repeats the failure
			}
		}
	}
}
