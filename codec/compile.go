package codec

import (
	"slices"

	"github.com/pmdsfs/pmdsfs/gf"
)

// maxStreams bounds the inputs of a step: a processor prefetches few streams well.
const maxStreams = 8

// compile returns the program for whichever form of a solution is less work.
func compile(s *solution) program {
	formulas := make([]formula, len(s.outputs))
	for i := range formulas {
		formulas[i] = formula{terms: s.direct.Row(i), output: i}
	}
	direct := schedule(s, formulas)
	if len(s.outputs) == 1 {
		return direct
	}
	if sparse := schedule(s, eliminate(s)); sparse.work() < direct.work() {
		return sparse
	}
	return direct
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
		if slices.Max(f.terms) == 0 {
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

// denseBlocks gathers the columns that reach the same of these rows.
func denseBlocks(m gf.Matrix, rows, cols []int) []denseBlock {
	var blocks []denseBlock
	var reached []int
	for _, col := range cols {
		reached = reached[:0]
		for _, row := range rows {
			if m.Row(row)[col] != 0 {
				reached = append(reached, row)
			}
		}
		if len(reached) == 0 {
			continue
		}
		at := slices.IndexFunc(blocks, func(b denseBlock) bool { return slices.Equal(b.rows, reached) })
		if at < 0 {
			at, blocks = len(blocks), append(blocks, denseBlock{rows: slices.Clone(reached)})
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
	rows, count := slices.Concat(ones, others), (len(b.cols)+maxStreams-1)/maxStreams
	parts := make([]denseBlock, 0, count)
	for cols := range slices.Chunk(b.cols, (len(b.cols)+count-1)/count) {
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
