package classic_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

func readShared(t *testing.T, path string) []byte {
	t.Helper()
	dir := os.Getenv("LZ78FS_SHARED")
	if dir == "" {
		t.Skip("set LZ78FS_SHARED to the folder of reference data")
	}
	data, err := os.ReadFile(filepath.Join(dir, path))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// forEachRow runs a subtest for each row of a table, below its heading.
func forEachRow(t *testing.T, table string, check func(t *testing.T, row []string)) {
	lines := strings.Split(strings.TrimSpace(string(readShared(t, table))), "\n")
	if len(lines) < 2 {
		t.Fatalf("%s has no rows", table)
	}
	for _, line := range lines[1:] {
		row := strings.Split(line, "\t")
		t.Run(filepath.Base(row[0])+"/"+row[1], func(t *testing.T) { check(t, row) })
	}
}

func pipeThrough(input []byte, program string, args ...string) ([]byte, error) {
	command := exec.Command(filepath.Join(programDir, program), args...)
	command.Stdin = bytes.NewReader(input)
	return command.Output()
}

// fingerprint is a size and a SHA-256, as the tables give them.
func fingerprint(data []byte) string { return fmt.Sprintf("%d %x", len(data), sha256.Sum256(data)) }

func TestReferenceEncodings(t *testing.T) {
	forEachRow(t, "classic/encoded.tsv", func(t *testing.T, row []string) {
		size, err := strconv.Atoi(row[1])
		if err != nil {
			t.Fatal(err)
		}
		plain := readShared(t, row[0])[:size]
		for codec, format := range map[string]struct{ headerBytes, column int }{"lz78": {8, 2}, "huffman": {16, 4}} {
			file, err := pipeThrough(plain, "encode", "--codec", codec)
			if err != nil {
				t.Fatal(err)
			}
			if got, want := fingerprint(file[format.headerBytes:]), row[format.column]+" "+row[format.column+1]; got != want {
				t.Errorf("%s gave %s, want %s", codec, got, want)
			}
			if got, err := pipeThrough(file, "decode"); err != nil || !bytes.Equal(got, plain) {
				t.Errorf("%s did not decode to the input: %v", codec, err)
			}
		}
	})
}

func TestReferenceFiles(t *testing.T) {
	forEachRow(t, "classic/decoded.tsv", func(t *testing.T, row []string) {
		plain, err := pipeThrough(readShared(t, "classic/"+row[0]), "decode")
		got := fingerprint(plain)
		if err != nil {
			got = "error error"
		}
		if want := row[1] + " " + row[2]; got != want {
			t.Errorf("got %s (%v), want %s", got, err, want)
		}
	})
}
