package extended

import (
	"os"
	"syscall"
	"testing"
	"unsafe"
)

// An arena is memory between two pages that fault when touched.
type arena []byte

func newArena(t testing.TB, size int) arena {
	page := os.Getpagesize()
	size = (size/page + 1) * page
	pages, err := syscall.Mmap(-1, 0, size+2*page, syscall.PROT_NONE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = syscall.Munmap(pages) })
	if err := syscall.Mprotect(pages[page:page+size], syscall.PROT_READ|syscall.PROT_WRITE); err != nil {
		t.Fatal(err)
	}
	return pages[page : page+size : page+size]
}

// An edge is the end of an arena that a slice touches.
type edge bool

const atStart, atEnd edge = false, true

// place returns n elements of rubbish, with no spare capacity.
func place[T byte | uint32 | uint64 | pair](a arena, e edge, n int) []T {
	size := n * int(unsafe.Sizeof(*new(T)))
	if size == 0 {
		return nil
	}
	if e == atEnd {
		a = a[len(a)-size:]
	}
	a[0] = 0xa5
	repeat(a[:size], 1)
	return unsafe.Slice((*T)(unsafe.Pointer(&a[0])), n)
}

// A rig runs the codec with its input, its output and its tables all against guard pages.
type rig struct {
	src, dst, symbols, heads, lengths, extras, table, pairs arena

	encoder Encoder
	decoder Decoder
}

func newRig(t testing.TB) *rig {
	r := new(rig)
	for _, a := range []*arena{&r.src, &r.dst, &r.symbols, &r.heads, &r.lengths, &r.extras, &r.table, &r.pairs} {
		*a = newArena(t, 5*MaxBlockSize)
	}
	return r
}

func (r *rig) input(e edge, src []byte) []byte {
	placed := place[byte](r.src, e, len(src))
	copy(placed, src)
	return placed
}

func (r *rig) encode(e edge, plain []byte, level, room int) (block []byte, ok bool) {
	r.encoder.parse.symbols = place[byte](r.symbols, e, len(plain))
	r.encoder.parse.pairs = place[pair](r.pairs, e, len(plain)/minCopy)
	r.encoder.scanner.table = place[uint64](r.table, e, efforts[level].hasherFor(len(plain)).tableLen())
	dst := place[byte](r.dst, e, room)
	n, ok := r.encoder.Encode(dst, r.input(e, plain), level)
	return append([]byte(nil), dst[:n]...), ok
}

// decode returns bytes that last until the rig's next use.
func (r *rig) decode(e edge, block []byte, plainLen int) (plain []byte, offset int, err error) {
	d := &r.decoder
	if c, _, err := readCounts(block, plainLen); err == nil {
		d.symbols, d.leads = place[byte](r.symbols, e, c.symbols+wide), place[uint32](r.table, e, c.symbols+c.pairs+wide)
		d.streams = streams{heads: place[byte](r.heads, e, c.pairs), lengths: place[byte](r.lengths, e, c.pairs), extras: place[byte](r.extras, e, c.extras)}
	}
	plain = place[byte](r.dst, e, plainLen)
	offset, err = d.Decode(plain, r.input(e, block))
	return plain, offset, err
}
