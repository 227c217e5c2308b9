package main

import (
	"bytes"
	"fmt"
)

// A panel of the chart shows one work, with a bar for each of chartBars that has a result.
type panel struct{ work, title string }

var chartPanels = []panel{
	{"write", "Long write"},
	{"read", "Long cold read"},
	{"randread", "4 KiB cold random read"},
	{"randwrite", "4 KiB random write"},
	{"fsync", "4 KiB write with fsync"},
	{"untar", "Untar Go's source (shorter is better)"},
}

var chartBars = []struct{ target, label, colour string }{
	{"go-fuse", "pmdsfs, go-fuse", "#0b5cad"},
	{"bazil", "pmdsfs, bazil", "#2f81d6"},
	{"bazil-1-missing", "bazil, 1 disk missing", "#8dbbea"},
	{"bazil-6-missing", "bazil, 6 disks missing", "#8dbbea"},
	{"mergerfs", "mergerfs", "#8c959f"},
	{"btrfs", "btrfs raid6", "#8c959f"},
	{"directory", "plain directory", "#c6ccd2"},
}

// The chart's measures, in pixels.
const (
	panelWidth  = 440
	panelHeight = 190
	labelWidth  = 150
	barWidth    = 220
	rowHeight   = 20
	margin      = 16
)

func drawChart(s *results) []byte {
	var svg bytes.Buffer
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12" fill="#1f2328">`+"\n",
		2*panelWidth+margin, (len(chartPanels)+1)/2*panelHeight+margin)
	svg.WriteString("<title>pmdsfs beside mergerfs, btrfs and a plain directory</title>\n" + `<rect width="100%" height="100%" fill="#fff"/>` + "\n")
	for i, p := range chartPanels {
		fmt.Fprintf(&svg, `<g transform="translate(%d %d)">`+"\n", margin+i%2*panelWidth, margin+i/2*panelHeight)
		p.draw(&svg, s)
		svg.WriteString("</g>\n")
	}
	svg.WriteString("</svg>\n")
	return svg.Bytes()
}

func (p panel) draw(svg *bytes.Buffer, s *results) {
	longest, unit := 0.0, "not measured"
	for _, bar := range chartBars {
		if c := s.find(key{p.work, bar.target}); c != nil {
			longest, unit = max(longest, c.median()), c.Unit
		}
	}
	fmt.Fprintf(svg, `<text y="12" font-size="14" font-weight="bold">%s, %s</text>`+"\n", p.title, unit)
	y := 24
	for _, bar := range chartBars {
		c := s.find(key{p.work, bar.target})
		if c == nil {
			continue
		}
		width := max(1, int(barWidth*c.median()/longest))
		fmt.Fprintf(svg, `<text x="%d" y="%d" text-anchor="end">%s</text>`, labelWidth-6, y+12, bar.label)
		fmt.Fprintf(svg, `<rect x="%d" y="%d" width="%d" height="%d" fill="%s"/>`, labelWidth, y, width, rowHeight-4, bar.colour)
		fmt.Fprintf(svg, `<text x="%d" y="%d">%s</text>`+"\n", labelWidth+width+5, y+12, figure(c.median()))
		y += rowHeight
	}
}
