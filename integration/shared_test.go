package integration

import (
	"bytes"
	"errors"
	"io"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// hosts is two mounts, one and two, of the same backing tree.
type hosts struct {
	*box
	// killTwo ends the second host as a crash would, and reviveTwo mounts it again.
	killTwo, reviveTwo func()
}

func TestTwoMountsOfOneDirectory(t *testing.T) {
	b := newBox(t)
	const mountTwo = `attach --shared backing two`
	b.sh(`attach --shared backing one; ` + mountTwo + `
		fails 1 'already mounted' attach backing three
		fails 1 'is mounted' lz78fs recompress backing`)
	hosts{
		box:       b,
		killTwo:   func() { b.signal(b.daemon(), unix.SIGKILL) },
		reviveTwo: func() { b.sh(`lz78fs unmount two; ` + mountTwo) },
	}.keepThePromises()
	b.sh(`lz78fs check backing`)
}

func (h hosts) keepThePromises() {
	h.closedFilesAreCurrent()
	h.oneWritesAtATime()
	h.racingReadersSeeOnlyCommits()
	h.aDeadHostLetsGo()
}

// takes succeeds once the other host's writer is released, which its close does not wait for.
const takes = `takes() { true >>$1; }
`

func (h hosts) closedFilesAreCurrent() {
	h.sh(takes + `text 1000000 | tee want >one/f; cmp want two/f; exec 3<two/f
		for round in $(seq $(bulk 4 10)); do
			from=one to=two; if ((round % 2)); then from=two to=one; fi
			await takes $from/f; await takes $from/rewritten
			# The same size and time, so that no cache can tell.
			for f in want $from/f; do
				echo $round | dd of=$f bs=1 seek=$((round * 70000)) conv=notrunc status=none; touch -d 2020-01-01 $f
			done
			cmp want $to/f
			text $((round * 30000)) $round | tee other >$from/rewritten; cmp other $to/rewritten
			echo $round >$from/new; mv $from/new $from/renamed; same "$(<$to/renamed)" $round; [[ ! -e $to/new ]]
		done
		append() { echo "$1 $2" >>$1/log; }; appenders=()
		for host in one two; do
			(for line in $(seq 40); do await append $host "$line"; done) & appenders+=($!)
		done
		for appender in "${appenders[@]}"; do wait $appender; done
		same "$(sort -u two/log | grep -cE '^(one|two) [0-9]+$') $(wc -l <two/log)" '80 80'`)
}

func (h hosts) oneWritesAtATime() {
	writer := h.open("one/locked", os.O_CREATE|os.O_WRONLY)
	writeAt(h.t, writer, "first\n", 0)
	must(h.t, writer.Sync())
	h.sh(`fails 1 'resource busy' bash -c 'echo second >two/locked'; same "$(<two/locked)" first`)
	must(h.t, writer.Close())
	h.sh(takes + `await takes two/locked; echo second >>two/locked; same "$(xargs <one/locked)" 'first second'`)
}

// Each version repeats one page, whose first byte is its number.
func (h hosts) racingReadersSeeOnlyCommits() {
	const size = 1 << 20
	versions := bulk(12, 60)
	path, done := h.path("one/raced"), make(chan error, 1)
	filler := []byte(h.sh(`text 4096`))
	version := func(number int) []byte {
		page := bytes.Clone(filler)
		for i := 0; i < len(page); i += 1 + number%7 {
			page[i] = byte(number)
		}
		return bytes.Repeat(page, size/len(page))
	}
	must(h.t, os.WriteFile(path, version(1), 0o644))
	go func() {
		var err error
		for number := 2; number <= versions && err == nil; number++ {
			var f *os.File
			if f, err = os.OpenFile(path, os.O_WRONLY|os.O_TRUNC*(number%5/4), 0); err == nil {
				_, err = f.Write(version(number))
				err = errors.Join(err, f.Close())
			}
		}
		done <- err
	}()
	for len(done) == 0 {
		f := h.open("two/raced", os.O_RDONLY|unix.O_DIRECT)
		for piece, err := make([]byte, 64<<10), error(nil); err == nil; {
			var n int
			if n, err = f.Read(piece); n > 0 && !bytes.Equal(piece[:n], version(int(piece[0]))[:n]) {
				h.t.Error("a read returned what no commit held")
			}
			if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, unix.ESTALE) {
				h.t.Errorf("a racing read failed: %v", err)
			}
		}
		must(h.t, f.Close())
	}
	must(h.t, <-done)
	if !bytes.Equal(h.read("two/raced"), version(versions)) {
		h.t.Error("the reader does not see the last version")
	}
}

func (h hosts) aDeadHostLetsGo() {
	h.sh(`text $(bulk 3000000 20000000) >plain`)
	plain := h.read("plain")
	writer := h.open("two/orphan", os.O_CREATE|os.O_WRONLY)
	writeAt(h.t, writer, string(plain[:500_000]), 0)
	must(h.t, writer.Sync())
	writeAt(h.t, writer, string(plain[500_000:]), 500_000)
	h.killTwo()
	eventually(h.t, "the dead host's lock is free", func() bool {
		f, err := os.OpenFile(h.path("one/orphan"), os.O_WRONLY, 0)
		if !errors.Is(err, unix.EBUSY) {
			must(h.t, errors.Join(err, f.Close()))
		}
		return err == nil
	})
	h.sh(`size=$(stat -c %s one/orphan); ((size >= 500000)); cmp -n $size plain one/orphan; tail -c +$((size + 1)) plain >>one/orphan`)
	h.reviveTwo()
	h.sh(`cmp plain two/orphan`)
}
