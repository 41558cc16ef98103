package lz78_test

import (
	"bytes"
	"fmt"
	"log"

	"lz78fs/lz78"
)

func ExampleBlockEncoder() {
	plain := bytes.Repeat([]byte("GET /health 200\n"), 1000)

	// With a buffer this short, a block that would save nothing does not fit.
	block := make([]byte, len(plain)-1)
	var encoder lz78.BlockEncoder
	n, ok := encoder.Encode(block, plain, lz78.DefaultLevel)
	if !ok {
		log.Fatal("better stored as it is")
	}

	// The caller keeps the plain length beside the block.
	again := make([]byte, len(plain))
	var decoder lz78.BlockDecoder
	if err := decoder.Decode(again, block[:n]); err != nil {
		log.Fatal(err)
	}
	fmt.Println(len(plain), "bytes fit in under 50:", n < 50)
	fmt.Printf("%s", again[:16])
	// Output:
	// 16000 bytes fit in under 50: true
	// GET /health 200
}
