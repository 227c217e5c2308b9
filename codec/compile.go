package codec

import (
	"slices"

	"github.com/pmdsfs/pmdsfs/gf"
)

// A compiler turns solutions into programs. It keeps its buffers from one to
// the next, since a plan has up to a thousand.
type compiler struct {
	elimination
	finder blockFinder
	steps  []step
}

// compile returns the program for whichever form of a solution is less work.
func (c *compiler) compile(s *solution) program {
	formulas, leastWork := make([]formula, len(s.outputs)), 0
	for i := range formulas {
		formulas[i] = formula{terms: s.direct.Row(i), output: i}
		leastWork += rowWork(formulas[i].terms)
	}
	if len(s.outputs) == 1 {
		return c.schedule(s, formulas)
	}
	sparse := c.schedule(s, c.eliminate(s))
	if sparse.work > leastWork {
		if direct := c.schedule(s, formulas); direct.work <= sparse.work {
			return direct
		}
	}
	return sparse
}

// schedule turns formulas into steps. The first pass adds up the inputs' share
// of every value, so that each input is read once. Each later pass finishes the
// values whose other terms are ready.
func (c *compiler) schedule(s *solution, formulas []formula) program {
	inputs, scratch := len(s.inputs), 0
	operands := append(slices.Clip(s.inputs), make([]int, len(formulas))...)
	places, passes := operands[inputs:], make([]int, len(formulas))
	rows := make([]int, 0, len(formulas))
	for i, needed := range neededFormulas(formulas, inputs) {
		if !needed {
			continue
		}
		rows = append(rows, i)
		if output := formulas[i].output; output != intermediate {
			places[i] = s.outputs[output]
		} else {
			places[i] = ^scratch
			scratch++
		}
		for j, term := range formulas[i].terms[inputs:] {
			if term != 0 {
				passes[i] = max(passes[i], passes[j]+1)
			}
		}
	}

	p, written := program{scratch: scratch}, make([]bool, len(formulas))
	c.steps = c.steps[:0]
	emit := func(rows []int, from, to int) {
		for _, b := range c.finder.find(formulas, rows, from, to) {
			b.putOnesFirst(formulas)
			for cols := range slices.Chunk(b.cols, b.streams()) {
				next, work := newStep(formulas, b.rows, cols, operands)
				for i, row := range b.rows {
					next.dst[i], next.add[i], written[row] = places[row], written[row], true
				}
				c.steps = append(c.steps, next)
				p.operands, p.work = max(p.operands, len(b.rows)+len(cols)), p.work+work
			}
		}
	}
	emit(rows, 0, inputs)
	inPass := make([]int, 0, len(rows))
	for pass := range slices.Max(passes) {
		inPass = inPass[:0]
		for _, row := range rows {
			if passes[row] == pass+1 {
				inPass = append(inPass, row)
			}
		}
		emit(inPass, inputs, len(operands))
	}
	p.steps = slices.Clone(c.steps)
	return p
}

// newStep returns the step for a dense block, without its outputs, and its work.
func newStep(formulas []formula, rows, cols, operands []int) (s step, work int) {
	indexes := make([]int, len(rows)+len(cols))
	s = step{
		matrix: gf.NewMatrix(len(rows), len(cols)),
		dst:    indexes[:len(rows)], src: indexes[len(rows):], add: make([]bool, len(rows)),
	}
	for j, col := range cols {
		s.src[j] = operands[col]
	}
	work = inputWork*len(cols) + outputWork*len(rows)
	for i, row := range rows {
		from, to := formulas[row].terms, s.matrix.Row(i)
		for j, col := range cols {
			to[j] = from[col]
			work += termWork(to[j])
		}
	}
	return s, work
}

// neededFormulas tells which formulas an output depends on. A formula without
// terms is zero: those are dropped from the others' terms.
func neededFormulas(formulas []formula, inputs int) []bool {
	for i, f := range formulas {
		if count(f.terms, 0) == len(f.terms) {
			for _, later := range formulas[i+1:] {
				later.terms[inputs+i] = 0
			}
		}
	}
	needed := make([]bool, len(formulas))
	for i, f := range slices.Backward(formulas) {
		if needed[i] = needed[i] || f.output != intermediate; needed[i] {
			for j, c := range f.terms[inputs:] {
				if c != 0 {
					needed[j] = true
				}
			}
		}
	}
	return needed
}

func pick[T any](from []T, indexes []int) []T {
	picked := make([]T, len(indexes))
	for i, index := range indexes {
		picked[i] = from[index]
	}
	return picked
}
