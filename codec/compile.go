package codec

import (
	"slices"

	"github.com/pmdsfs/pmdsfs/gf"
)

// maxStreams bounds the inputs of a step: a processor prefetches few streams well.
const maxStreams = 8

// compile returns the program for whichever form of a solution is less work.
func compile(s *solution) program {
	formulas, leastWork := make([]formula, len(s.outputs)), 0
	for i := range formulas {
		formulas[i] = formula{terms: s.direct.Row(i), output: i}
		leastWork += rowWork(formulas[i].terms)
	}
	if len(s.outputs) == 1 {
		return schedule(s, formulas)
	}
	sparse := schedule(s, eliminate(s))
	if sparse.work() > leastWork {
		if direct := schedule(s, formulas); direct.work() <= sparse.work() {
			return direct
		}
	}
	return sparse
}

// schedule turns formulas into steps. The first pass adds up the inputs' share
// of every value, so that each input is read once. Each later pass finishes the
// values whose other terms are ready.
func schedule(s *solution, formulas []formula) program {
	var p program
	inputs, scratch := len(s.inputs), 0
	all := gf.NewMatrix(len(formulas), inputs+len(formulas))
	places, passes := make([]int, len(formulas)), make([]int, len(formulas))
	for i, needed := range neededFormulas(formulas, inputs) {
		if !needed {
			continue
		}
		p.values++
		copy(all.Row(i), formulas[i].terms)
		if output := formulas[i].output; output != intermediate {
			places[i] = s.outputs[output]
		} else {
			places[i] = ^scratch
			scratch++
		}
		for j, c := range all.Row(i)[inputs:] {
			if c != 0 {
				passes[i] = max(passes[i], passes[j]+1)
			}
		}
	}

	operands, written := slices.Concat(s.inputs, places), make([]bool, len(formulas))
	emit := func(rows, cols []int) {
		for _, b := range denseBlocks(all, rows, cols) {
			for _, part := range b.split(all) {
				p.steps = append(p.steps, step{
					matrix: submatrix(all, part.rows, part.cols),
					dst:    pick(places, part.rows), src: pick(operands, part.cols), add: pick(written, part.rows),
				})
				p.operands = max(p.operands, len(part.rows)+len(part.cols))
				for _, row := range part.rows {
					written[row] = true
				}
			}
		}
	}
	emit(span(0, len(formulas)), span(0, inputs))
	for pass := 1; pass <= slices.Max(passes); pass++ {
		rows := slices.DeleteFunc(span(0, len(formulas)), func(i int) bool { return passes[i] != pass })
		emit(rows, span(inputs, len(formulas)))
	}
	return p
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

// A denseBlock is some rows and columns of a matrix that meet in no zero.
type denseBlock struct{ rows, cols []int }

// denseBlocks gathers those of a run of columns that reach the same of these rows.
func denseBlocks(m gf.Matrix, rows, cols []int) []denseBlock {
	// A column's pattern has a byte for each row, 1 if it reaches it.
	patterns := make([]byte, len(cols)*len(rows))
	for i, row := range rows {
		for j, c := range m.Row(row)[cols[0]:][:len(cols)] {
			if c != 0 {
				patterns[j*len(rows)+i] = 1
			}
		}
	}
	var blocks []denseBlock
	byPattern := map[string]int{}
	for j, col := range cols {
		pattern := patterns[j*len(rows):][:len(rows)]
		if count(pattern, 1) == 0 {
			continue
		}
		at, ok := byPattern[string(pattern)]
		if !ok {
			at, byPattern[string(pattern)] = len(blocks), len(blocks)
			blocks = append(blocks, denseBlock{})
			for i, reached := range pattern {
				if reached == 1 {
					blocks[at].rows = append(blocks[at].rows, rows[i])
				}
			}
		}
		blocks[at].cols = append(blocks[at].cols, col)
	}
	return blocks
}

// split cuts a block into even parts of at most maxStreams columns, with the
// rows of ones first, as the kernels like them.
func (b denseBlock) split(m gf.Matrix) []denseBlock {
	var ones, others []int
	for _, row := range b.rows {
		if slices.ContainsFunc(b.cols, func(col int) bool { return m.Row(row)[col] != 1 }) {
			others = append(others, row)
		} else {
			ones = append(ones, row)
		}
	}
	rows, n := slices.Concat(ones, others), (len(b.cols)+maxStreams-1)/maxStreams
	parts := make([]denseBlock, 0, n)
	for cols := range slices.Chunk(b.cols, (len(b.cols)+n-1)/n) {
		parts = append(parts, denseBlock{rows, cols})
	}
	return parts
}

// span lists n numbers from first on.
func span(first, n int) []int {
	all := make([]int, n)
	for i := range all {
		all[i] = first + i
	}
	return all
}

func pick[T any](from []T, indexes []int) []T {
	picked := make([]T, len(indexes))
	for i, index := range indexes {
		picked[i] = from[index]
	}
	return picked
}
