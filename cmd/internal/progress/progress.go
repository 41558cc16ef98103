// Package progress shows how far a long run has come, on standard error.
package progress

import (
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"lz78fs/cmd/internal/text"
)

// redrawInterval is also how long a run lasts before its bar appears.
const redrawInterval = 400 * time.Millisecond

// A Bar counts bytes, and draws them with their rate and the time left if
// standard error is a terminal. It is safe for concurrent use.
type Bar struct {
	done atomic.Int64

	mu      sync.Mutex // guards the rest
	out     io.Writer
	view    *progressbar.ProgressBar // nil off a terminal, and once finished
	timer   *time.Timer
	total   int64
	visible bool
}

// Start begins a run of totalBytes, or of unknown length if that is -1.
// The caller must call Finish.
func Start(label string, totalBytes int64) *Bar {
	b := &Bar{out: os.Stderr}
	if term.IsTerminal(int(os.Stderr.Fd())) && os.Getenv("TERM") != "dumb" {
		b.show(label, totalBytes)
	}
	return b
}

func (b *Bar) show(label string, totalBytes int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.total = totalBytes; totalBytes <= 0 {
		b.total = -1
	}
	b.view = progressbar.NewOptions64(b.total,
		progressbar.OptionSetWriter(b.out),
		progressbar.OptionSetDescription(text.Escape(label)),
		progressbar.OptionShowBytes(true),
		progressbar.OptionUseIECUnits(true),
		progressbar.OptionShowCount(),
		progressbar.OptionSetWidth(16),
		progressbar.OptionUseANSICodes(true),
		// Otherwise the spinner draws from a goroutine of its own.
		progressbar.OptionSetSpinnerChangeInterval(0),
	)
	b.view.StartWithoutRender() // the rate counts from now, not from the first drawing
	b.timer = time.AfterFunc(redrawInterval, b.redraw)
}

// Add records that n more bytes are done.
func (b *Bar) Add(n int64) { b.done.Add(n) }

func (b *Bar) redraw() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.view == nil {
		return
	}
	done := b.done.Load()
	if b.total > 0 {
		// A full bar would stop drawing, and files can grow during a run.
		done = min(done, b.total-1)
	}
	_ = b.view.Set64(done) // a bar that cannot be drawn must not fail the run
	b.visible = true
	b.timer.Reset(redrawInterval)
}

// Println writes line, as it is, to standard error. The bar returns below it.
func (b *Bar) Println(line string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.erase()
	_, _ = fmt.Fprintln(b.out, line)
}

// Finish removes the bar. It may be called more than once.
func (b *Bar) Finish() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.view != nil {
		b.timer.Stop()
		b.erase()
		b.view = nil
	}
}

func (b *Bar) erase() {
	if b.visible {
		_, _ = io.WriteString(b.out, "\r\x1b[2K")
		b.visible = false
	}
}
