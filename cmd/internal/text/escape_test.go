package text

import "testing"

func TestEscape(t *testing.T) {
	for raw, want := range map[string]string{
		`plain "name" \ 100%`:   `plain "name" \ 100%`,
		"naïve 日本語 \ufffd":      "naïve 日本語 \ufffd",
		"a\nb\tc\x00\x7f":       `a\nb\tc\x00\x7f`,
		"\x1b[2J\u009b":         `\x1b[2J\u009b`,
		"\u202egpj.exe\u2066":   `\u202egpj.exe\u2066`,
		"one\u2028two":          `one\u2028two`,
		"latin\xe9 cut\xe6\x97": `latin\xe9 cut\xe6\x97`,
	} {
		if got := Escape(raw); got != want || Escape(got) != got {
			t.Errorf("Escape(%q) = %q, want %q", raw, got, want)
		}
	}
}
