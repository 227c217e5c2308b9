package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
)

// printReport writes the medians and the goals as Markdown tables. Goals that lack a result are left out.
func printReport(w io.Writer, s *results, goals []goal) {
	fmt.Fprintf(w, "\n%s\n", s.Machine)
	rows := [][]string{{"Work", "Target", "Median", "Range", "Peak MiB", "Data"}}
	for _, c := range s.byWork() {
		row := []string{c.Work, c.Target, figure(c.median()) + " " + c.Unit, "", "", ""}
		if len(c.Values) > 1 {
			row[3] = figure(slices.Min(c.Values)) + "–" + figure(slices.Max(c.Values))
		}
		if c.Peak > 0 {
			row[4] = figure(c.Peak)
		}
		if c.Size > 0 {
			row[5] = humanize.IBytes(uint64(c.Size))
		}
		rows = append(rows, row)
	}
	printTable(w, rows)

	rows = [][]string{{"Measure", "Of", "Result", "Goal", ""}}
	for _, g := range goals {
		value, ok := g.value(s)
		if !ok {
			continue
		}
		sign, verdict := "≥", "missed"
		if g.upper {
			sign = "≤"
		}
		if g.metBy(value) {
			verdict = "met"
		}
		rows = append(rows, []string{g.title, g.target, figure(value), fmt.Sprint(sign, " ", g.bound), verdict})
	}
	printTable(w, rows)
}

// byWork returns the cells of each work together, and otherwise as they came.
func (s *results) byWork() []*cell {
	first := func(of *cell) int { return slices.IndexFunc(s.Cells, func(c *cell) bool { return c.Work == of.Work }) }
	return slices.SortedStableFunc(slices.Values(s.Cells), func(a, b *cell) int { return first(a) - first(b) })
}

func printTable(w io.Writer, rows [][]string) {
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for i, text := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(text), 3)
		}
	}
	var rule []string
	for _, width := range widths {
		rule = append(rule, strings.Repeat("-", width))
	}
	fmt.Fprintln(w)
	for _, row := range slices.Insert(rows, 1, rule) {
		for i, text := range row {
			fmt.Fprintf(w, "| %-*s ", widths[i], text)
		}
		fmt.Fprintln(w, "|")
	}
}

// figure keeps three digits, or all before the point.
func figure(value float64) string {
	if value >= 100 {
		return humanize.Comma(int64(value + 0.5))
	}
	return fmt.Sprintf("%.3g", value)
}
