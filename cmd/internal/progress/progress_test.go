package progress

import (
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// screenAfter returns all that a bar prints around a run, on a simulated clock.
func screenAfter(t *testing.T, total int64, run func(*Bar)) string {
	var screen strings.Builder
	synctest.Test(t, func(*testing.T) {
		bar := &Bar{out: &screen}
		bar.show("copying\n", total)
		run(bar)
		bar.Finish()
		bar.Finish()
		time.Sleep(time.Minute)
	})
	return screen.String()
}

func TestShortRunShowsNothing(t *testing.T) {
	screen := screenAfter(t, 100, func(bar *Bar) {
		bar.Add(100)
		time.Sleep(redrawInterval / 2)
		bar.Println("note")
	})
	if screen != "note\n" {
		t.Errorf("got %q", screen)
	}
}

func TestLongRun(t *testing.T) {
	for total, want := range map[int64]string{100 << 20: `%.*MiB/s.*\[\d+s:\d+s\]`, 1 << 20: `99%`, -1: `MiB/s`, 0: `MiB/s`} {
		screen := screenAfter(t, total, func(bar *Bar) {
			for second := range 6 {
				bar.Add(5 << 20)
				time.Sleep(time.Second + time.Millisecond)
				if second == 2 {
					bar.Println("note")
				}
			}
		})
		const erase = `\r\x1b\[2K`
		if !regexp.MustCompile(`copying\\n.*` + erase + `note\n.*` + want + `.*` + erase + `$`).MatchString(screen) {
			t.Errorf("a total of %d gave %q", total, screen)
		}
	}
}

func TestFirstRateCountsFromStart(t *testing.T) {
	screen := screenAfter(t, -1, func(bar *Bar) {
		bar.Add(8 << 20)
		time.Sleep(redrawInterval + time.Millisecond)
	})
	if !strings.Contains(screen, " 20 MiB/s") {
		t.Errorf("got %q", screen)
	}
}
