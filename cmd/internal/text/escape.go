// Package text prepares strings for terminals and logs.
package text

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Escape makes a file name or a message safe to print as part of one line.
// Control characters, line separators, bidirectional controls and invalid UTF-8
// become Go escapes such as \n, \u202e and \xff. All else is kept, backslashes
// too, so escaping twice does no harm.
func Escape(s string) string {
	var escaped strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		char := s[:size]
		invalid := r == utf8.RuneError && size == 1
		if invalid || unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control) {
			char = strings.Trim(strconv.QuoteToASCII(char), `"`)
		}
		escaped.WriteString(char)
		s = s[size:]
	}
	return escaped.String()
}
