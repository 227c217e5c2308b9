package main

import "strings"

// memoryLimit is the MiB that a mount may have resident.
const memoryLimit = 512

// A goal bounds a figure that follows from the results.
type goal struct {
	title, target string
	value         func(*results) (float64, bool) // false unless all that it needs was measured
	bound         float64
	upper         bool
}

// atLeast bounds the ratio of two medians or, if the second key is empty, the first median.
func atLeast(title string, of, to key, bound float64) goal {
	return goal{title: title, target: of.Target, bound: bound, value: func(s *results) (float64, bool) {
		a, b := s.find(of), s.find(to)
		switch {
		case a != nil && to == key{}:
			return a.median(), true
		case a == nil || b == nil || a.Size != b.Size:
			return 0, false
		}
		return a.median() / b.median(), true
	}}
}

func atMost(title string, of, to key, bound float64) goal {
	g := atLeast(title, of, to, bound)
	g.upper = true
	return g
}

// peakGoal bounds the memory of all works on the targets whose names start alike.
func peakGoal(prefix string) goal {
	return goal{title: "Peak memory, MiB", target: prefix, bound: memoryLimit, upper: true, value: func(s *results) (peak float64, ok bool) {
		for _, c := range s.Cells {
			if strings.HasPrefix(c.Target, prefix) {
				peak = max(peak, c.Peak)
			}
		}
		return peak, peak > 0
	}}
}

// inverted turns a ratio of times into one of speeds, and the reverse.
func (g goal) inverted() goal { return g.mapped(func(v float64) float64 { return 1 / v }) }

func (g goal) times(factor float64) goal {
	return g.mapped(func(v float64) float64 { return v * factor })
}

func (g goal) mapped(f func(float64) float64) goal {
	inner := g.value
	g.value = func(s *results) (float64, bool) {
		v, ok := inner(s)
		return f(v), ok
	}
	return g
}

func (g goal) metBy(value float64) bool {
	if g.upper {
		return value <= g.bound
	}
	return value >= g.bound
}
