package main

import (
	"slices"
	"strings"
	"testing"
	"time"

	"lz78fs/store"
)

func TestSizesAreTakenAsPeopleTypeThem(t *testing.T) {
	for _, text := range []string{"128k", "128K", "128KB", "128KiB", "128 kib", "131072", "131072B", "0.125M"} {
		if got, err := parseSize(text); got != 131072 || err != nil {
			t.Errorf("%q is %d, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "k", "-1", "1,5M", "128x", "99999999999999999999T"} {
		if got, err := parseSize(text); err == nil {
			t.Errorf("%q is %d", text, got)
		}
	}
}

func TestPathsReachCommandsUnchanged(t *testing.T) {
	const path = "~/caf\xe9, $HOME"
	context, err := newParser().Parse([]string{"unmount", path})
	if err != nil {
		t.Fatal(err)
	}
	if got := context.Selected().Positional[0].Target.String(); got != path {
		t.Errorf("got %q", got)
	}
}

func FuzzMountOptions(f *testing.F) {
	f.Add(`defaults,rule=*.db=lz78,16KiB,cache-size=1G,x-a="b,c"`, `a,"b"\`)
	f.Add("codec=zstd:9,chunk_size=1M,ro,rw,log_level=warn", "x")
	f.Fuzz(func(t *testing.T, list, value string) {
		c := mountCommand{Backing: "b", MountPoint: "m", Options: []string{list}}
		if options, err := c.options(); err == nil {
			if err := options.Policy.Validate(); err != nil {
				t.Errorf("%q gives %v", list, err)
			}
			for _, rule := range options.Rules {
				if err := rule.Validate(); err != nil {
					t.Errorf("%q gives %v", list, err)
				}
			}
		}
		escaped := strings.NewReplacer(`\`, `\\`, `,`, `\,`, `"`, `\"`).Replace(value)
		if got := splitOptions("ro,a=" + escaped + ",rw"); !slices.Equal(got, []string{"ro", "a=" + value, "rw"}) {
			t.Errorf("%q splits into %q", escaped, got)
		}
	})
}

func TestAges(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"7d": 7 * day, "36h": 36 * time.Hour, "2w": 14 * day, "1.5 Days": 36 * time.Hour, "1d12h": 36 * time.Hour, "90m": 90 * time.Minute, "6mo": 180 * day, "0": 0, "0s": 0,
		"": -1, "7": -1, "-1d": -1, "1M": -1, "d": -1, "7dd": -1, "999y": -1,
	} {
		var got age
		if err := got.UnmarshalText([]byte(text)); (err != nil) != (want < 0) || err == nil && time.Duration(got) != want {
			t.Errorf("%q gives %v, %v", text, time.Duration(got), err)
		}
	}
}

func FuzzAgeAndParity(f *testing.F) {
	f.Add("1d12h")
	f.Add("2.5%")
	f.Fuzz(func(t *testing.T, text string) {
		var got age
		if got.UnmarshalText([]byte(text)) == nil && got < 0 {
			t.Errorf("%q gives a negative age", text)
		}
		var parity, again store.Parity
		if parity.UnmarshalText([]byte(text)) == nil && (again.UnmarshalText([]byte(parity.String())) != nil || again != parity) {
			t.Errorf("%q gives %v, and that %v", text, parity, again)
		}
	})
}
