package main

import (
	"fmt"
	"math"
	"strings"
)

const (
	panelWidth, panelHeight = 330.0, 250.0
	panelLeft, panelTop     = 60.0, 45.0
	panelPitch              = 410.0
)

var chartSubjects = []struct{ name, colour string }{
	{ours, "#0b62c4"}, {oursZstd, "#0b62c4"}, {btrfs, "#c4500b"}, {rclone, "#555"}, {gocryptfs, "#555"}, {mirror, "#555"},
}

// chart plots speed against space for the large file, on axes that start at zero.
func (r *results) chart() string {
	var svg strings.Builder
	svg.WriteString(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 830 345" font-family="sans-serif" font-size="12">` + "\n" +
		`<title>Speed against space for lz78fs and its peers</title><rect width="830" height="345" fill="#fff"/>` + "\n")
	for i, measure := range []string{copySpeed, catSpeed} {
		fmt.Fprintf(&svg, `<g transform="translate(%g %g)">`+"\n", panelLeft+float64(i)*panelPitch, panelTop)
		r.drawPanel(&svg, measure)
		svg.WriteString("</g>\n")
	}
	return svg.String() + "</svg>\n"
}

func (r *results) drawPanel(svg *strings.Builder, measure string) {
	fastest, bestRatio := 1.0, 1.0
	for _, s := range chartSubjects {
		if speeds := r.samples[cell{measure, s.name}]; len(speeds) > 0 {
			fastest, bestRatio = max(fastest, quantile(speeds, 1)), max(bestRatio, median(r.samples[cell{largeRatio, s.name}]))
		}
	}
	step := math.Pow(10, math.Floor(math.Log10(fastest)))
	if fastest/step < 3 {
		step /= 2
	}
	top, right := math.Ceil(fastest/step)*step, math.Ceil(bestRatio)+1
	x := func(ratio float64) float64 { return ratio / right * panelWidth }
	y := func(speed float64) float64 { return panelHeight - speed/top*panelHeight }

	fmt.Fprintf(svg, `<text y="-20" font-size="14" font-weight="bold">%s (higher is faster)</text>`+"\n", measure)
	for speed := 0.0; speed <= top; speed += step {
		fmt.Fprintf(svg, `<path d="M0 %.1fh%g" stroke="#ddd"/><text x="-6" y="%.1f" text-anchor="end">%.0f</text>`+"\n", y(speed), panelWidth, y(speed)+4, speed)
	}
	for ratio := 0.0; ratio <= right; ratio++ {
		fmt.Fprintf(svg, `<text x="%.1f" y="%g" text-anchor="middle">%g</text>`+"\n", x(ratio), panelHeight+16, ratio)
	}
	fmt.Fprintf(svg, `<text x="%g" y="%g" text-anchor="middle">size ratio (further right takes less space)</text>`+"\n", panelWidth/2, panelHeight+36)

	var labels [][2]float64
	for _, s := range chartSubjects {
		speeds := r.samples[cell{measure, s.name}]
		if len(speeds) == 0 {
			continue
		}
		atX, atY := x(median(r.samples[cell{largeRatio, s.name}])), y(median(speeds))
		labelY := atY + 4
		for _, other := range labels {
			if math.Abs(other[0]-atX) < 70 && math.Abs(other[1]-labelY) < 13 {
				labelY = other[1] + math.Copysign(13, labelY-other[1])
			}
		}
		labels = append(labels, [2]float64{atX, labelY})
		fmt.Fprintf(svg, `<g fill="%s"><path d="M%.1f %.1fV%.1f" stroke="%[1]s"/><circle cx="%.1[2]f" cy="%.1[5]f" r="4"/><text x="%.1f" y="%.1f">%s</text></g>`+"\n",
			s.colour, atX, y(quantile(speeds, 0)), y(quantile(speeds, 1)), atY, atX+8, labelY, s.name)
	}
}
