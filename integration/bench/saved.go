package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
)

// sample is one measurement.
type sample struct {
	Table, Measure, Subject string
	Value                   float64
}

// findings is all that one section of the benchmark found.
type findings struct {
	Samples []sample
	Notes   []string
	// Whole is set unless some of its subjects, workloads or data were left out.
	Whole bool
}

func (f *findings) add(table, measure, subject string, value float64) {
	f.Samples = append(f.Samples, sample{table, measure, subject, value})
}

func (f *findings) note(format string, arguments ...any) {
	f.Notes = appendNew(f.Notes, fmt.Sprintf(format, arguments...))
}

func (f *findings) without(subject string) *findings {
	return &findings{
		Samples: slices.DeleteFunc(slices.Clone(f.Samples), func(s sample) bool { return s.Subject == subject }),
		Notes:   f.Notes,
	}
}

// saved holds the findings by section, so that a run can be made in several sittings.
type saved map[string]*findings

func load(path string) (saved, error) {
	all := saved{}
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return all, nil
	}
	if err == nil {
		err = json.Unmarshal(text, &all)
	}
	if err != nil || all == nil {
		return nil, errors.Join(fmt.Errorf("%s holds no saved results", path), err)
	}
	return all, nil
}

func (all saved) save(path string) error {
	if path == "" {
		return nil
	}
	text, err := json.Marshal(all)
	if err != nil {
		return err
	}
	return os.WriteFile(path, text, 0o644)
}
