package lz78

import (
	"bytes"
	"os"
	"syscall"
	"testing"
)

// guardedPage returns a page between two that fault when touched.
func guardedPage(t *testing.T) []byte {
	size := os.Getpagesize()
	pages, err := syscall.Mmap(-1, 0, 3*size, syscall.PROT_NONE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = syscall.Munmap(pages) })
	page := pages[size : 2*size]
	if err := syscall.Mprotect(page, syscall.PROT_READ|syscall.PROT_WRITE); err != nil {
		t.Fatal(err)
	}
	return page
}

func TestLoopsStayInsideTheirSlices(t *testing.T) {
	e, d, plainPage, streamPage := new(Encoder), new(Decoder), guardedPage(t), guardedPage(t)
	atStart := func(page []byte, n int) []byte { return page[:n] }
	atEnd := func(page []byte, n int) []byte { return page[len(page)-n:] }
	for size := 0; size < 3000; size += 1 + size/100 {
		for _, edge := range []func([]byte, int) []byte{atStart, atEnd} {
			want := sample(uint64(size), size, 1+size%3, 1+size%50)
			plain, stream := edge(plainPage, size), edge(streamPage, len(oracleEncode(want)))
			copy(plain, want)
			_, ok := e.Encode(stream, plain)
			clear(plain)
			if _, err := d.Decode(plain, stream); !ok || err != nil || !bytes.Equal(plain, want) {
				t.Fatalf("%d bytes: %v, %v", size, ok, err)
			}
		}
	}
}
