package main

import (
	"fmt"
	"strings"
)

var barSubjects = []struct{ name, colour string }{{archived, "#0b62c4"}, {loose, "#8db8e8"}, {squashfs, "#c4500b"}}

// archiveChart has a bar for each size ratio of the trees, on a scale that starts at zero.
func (r *results) archiveChart() string {
	const left, width, top, barPitch, treeGap = 110.0, 540.0, 40.0, 18.0, 14.0
	trees, best := []string{goTree, npmTree, checkouts}, 1.0
	for _, tree := range trees {
		for _, s := range barSubjects {
			if ratios := r.samples[cell{tree, s.name}]; len(ratios) > 0 {
				best = max(best, median(ratios))
			}
		}
	}
	var bars strings.Builder
	y := top
	for _, tree := range trees {
		fmt.Fprintf(&bars, `<text x="%g" y="%g" text-anchor="end">%s</text>`+"\n", left-10, y+12, tree)
		for _, s := range barSubjects {
			if ratios := r.samples[cell{tree, s.name}]; len(ratios) > 0 {
				length := median(ratios) / best * width
				fmt.Fprintf(&bars, `<rect x="%g" y="%g" width="%.1f" height="15" fill="%s"/><text x="%.1f" y="%g">%.1f  %s</text>`+"\n",
					left, y, length, s.colour, left+length+6, y+12, median(ratios), s.name)
				y += barPitch
			}
		}
		y += treeGap
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 830 %[1]g" font-family="sans-serif" font-size="12">`+"\n"+
		`<title>Size ratio of three trees</title><rect width="830" height="%[1]g" fill="#fff"/>`+"\n"+
		`<text x="%g" y="24" font-size="14" font-weight="bold">Size ratio (longer takes less space)</text>`+"\n%s</svg>\n", y, left, bars.String())
}
