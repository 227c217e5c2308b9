package codec

import (
	"slices"

	"github.com/pmdsfs/pmdsfs/gf"
)

// maxStreams bounds the inputs of a step: a processor prefetches few streams well.
const maxStreams = 8

// compile returns the program for whichever form of a solution is less work.
func compile(s *solution) program {
	syndromes := make([]int, s.checks.Rows())
	for i := range syndromes {
		syndromes[i] = ^i
	}
	direct := program{steps: denseSteps(s.direct, s.outputs, s.inputs)}
	twoStage := program{
		steps:   append(denseSteps(s.checks, syndromes, s.inputs), denseSteps(s.combine, s.outputs, syndromes)...),
		scratch: len(syndromes),
	}
	if twoStage.work() < direct.work() {
		return twoStage
	}
	return direct
}

// denseSteps cuts dst = m·src into steps without zeros, by gathering the columns
// that reach the same rows. A row of zeros gets a step of its own that clears it.
func denseSteps(m gf.Matrix, dst, src []int) []step {
	var steps []step
	written := make([]bool, m.Rows())
	emit := func(rows, cols []int) {
		s := step{matrix: submatrix(m, rows, cols), dst: pick(dst, rows), src: pick(src, cols), add: pick(written, rows)}
		for _, row := range rows {
			written[row] = true
		}
		steps = append(steps, s)
	}
	for _, b := range denseBlocks(m) {
		parts := (len(b.cols) + maxStreams - 1) / maxStreams
		for cols := range slices.Chunk(b.cols, (len(b.cols)+parts-1)/parts) {
			emit(b.rows, cols)
		}
	}
	for row := range written {
		if !written[row] {
			emit([]int{row}, []int{0})
		}
	}
	return steps
}

type denseBlock struct{ rows, cols []int }

func denseBlocks(m gf.Matrix) []denseBlock {
	var blocks []denseBlock
	var rows []int
	for col := range m.Cols() {
		rows = rows[:0]
		for row := range m.Rows() {
			if m.Row(row)[col] != 0 {
				rows = append(rows, row)
			}
		}
		at := slices.IndexFunc(blocks, func(b denseBlock) bool { return slices.Equal(b.rows, rows) })
		if at < 0 {
			at, blocks = len(blocks), append(blocks, denseBlock{rows: slices.Clone(rows)})
		}
		blocks[at].cols = append(blocks[at].cols, col)
	}
	return blocks
}

func pick[T any](from []T, indexes []int) []T {
	picked := make([]T, len(indexes))
	for i, index := range indexes {
		picked[i] = from[index]
	}
	return picked
}
