package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"text/tabwriter"
	"unicode"

	"lz78fs/cmd/internal/text"
)

func files(count int64) string {
	if count == 1 {
		return "1 file"
	}
	return fmt.Sprintf("%d files", count)
}

func emit(result string) error {
	if _, err := os.Stdout.WriteString(result); err != nil {
		return fmt.Errorf("writing the result: %w", err)
	}
	return nil
}

// emitJSON also escapes the control characters that JSON allows but a terminal would obey.
func emitJSON[T any](result T) error {
	encoded, err := json.MarshalIndent(result, "", "  ")
	if err != nil {
		return err
	}
	var out strings.Builder
	for _, r := range string(encoded) {
		if r != '\n' && unicode.In(r, unicode.Cc, unicode.Bidi_Control) {
			fmt.Fprintf(&out, `\u%04x`, r)
		} else {
			out.WriteRune(r)
		}
	}
	return emit(out.String() + "\n")
}

// table collects a result whose columns line up.
type table struct {
	text    strings.Builder
	columns *tabwriter.Writer
}

func newTable() *table {
	t := new(table)
	t.columns = tabwriter.NewWriter(&t.text, 0, 0, 2, ' ', 0)
	return t
}

func (t *table) row(cells ...string) {
	for i := range cells {
		cells[i] = text.Escape(cells[i])
	}
	_, _ = fmt.Fprintln(t.columns, strings.Join(cells, "\t")) // to memory
}

func (t *table) emit() error { return errors.Join(t.columns.Flush(), emit(t.text.String())) }

func ratio(plain, stored int64) string {
	if stored == 0 {
		return "-"
	}
	return fmt.Sprintf("%.2f", float64(plain)/float64(stored))
}

// failedIf is for failures that have been printed already.
func failedIf(failed bool) error {
	if failed {
		return exitStatus(exitFailure)
	}
	return nil
}
