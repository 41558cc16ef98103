package main

import (
	"fmt"
	"slices"
	"strconv"
)

// cell is one measure of one subject.
type cell struct{ measure, subject string }

// table is a section of the report, in the order that its cells were first measured.
type table struct {
	measures, subjects []string
	rounds             int
}

// results holds a sample of each cell for each round.
type results struct {
	samples map[cell][]float64
	tables  map[string]*table
	notes   []string
}

func newResults() *results {
	return &results{samples: map[cell][]float64{}, tables: map[string]*table{}}
}

func appendNew(list []string, item string) []string {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}

func (r *results) include(found *findings) {
	for _, s := range found.Samples {
		if r.tables[s.Table] == nil {
			r.tables[s.Table] = new(table)
		}
		t, c := r.tables[s.Table], cell{s.Measure, s.Subject}
		t.measures, t.subjects = appendNew(t.measures, s.Measure), appendNew(t.subjects, s.Subject)
		r.samples[c] = append(r.samples[c], s.Value)
		t.rounds = max(t.rounds, len(r.samples[c]))
	}
	for _, note := range found.Notes {
		r.notes = appendNew(r.notes, note)
	}
}

// ratios divides two cells round by round, so that the machine's drift cancels.
func (r *results) ratios(over, under cell) (ratios []float64) {
	for i, value := range r.samples[over] {
		if others := r.samples[under]; i < len(others) {
			ratios = append(ratios, value/others[i])
		}
	}
	return ratios
}

func quantile(samples []float64, q float64) float64 {
	return slices.Sorted(slices.Values(samples))[int(q*float64(len(samples)-1)+0.5)]
}

func median(samples []float64) float64 {
	sorted := slices.Sorted(slices.Values(samples))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func formatNumber(value float64) string {
	decimals := 0
	for limit := 100.0; value < limit && value != 0 && decimals < 3; limit /= 10 {
		decimals++
	}
	return strconv.FormatFloat(value, 'f', decimals, 64)
}

// spread gives the median and, where they differ, the extremes.
func spread(samples []float64) string {
	if len(samples) == 0 {
		return "–"
	}
	low, high := formatNumber(slices.Min(samples)), formatNumber(slices.Max(samples))
	if low == high {
		return low
	}
	return fmt.Sprintf("%s (%s–%s)", formatNumber(median(samples)), low, high)
}
