package codec

import (
	"encoding/binary"
	"slices"
)

// maxStreams bounds the inputs of a step: a processor prefetches few streams well.
const maxStreams = 8

// A denseBlock is some formulas and terms that meet in no zero.
type denseBlock struct{ rows, cols []int }

// A blockFinder sorts columns by the rows that they reach. Its buffers are
// reused, so the blocks last until its next use.
type blockFinder struct {
	reaches []reach
	reachOf []int // by column
	blocks  []denseBlock
	indexes []int
}

// A reach is a set of rows: that of an earlier reach, and one more. The first is empty.
type reach struct {
	parent, row, rows int
	child             int // the latest that adds a row to this one
	cols              int
	block             int // counted from 1, once it has one
}

// find gathers those of the columns [from, to) that reach the same of these rows.
func (f *blockFinder) find(formulas []formula, rows []int, from, to int) []denseBlock {
	f.reaches = append(f.reaches[:0], reach{row: -1, cols: to - from})
	f.reachOf = zeroed(f.reachOf, to-from)
	for _, row := range rows {
		terms := formulas[row].terms
		terms = terms[from:min(to, len(terms))]
		for j := 0; j < len(terms); j++ {
			if terms[j] != 0 {
				f.reachOf[j] = f.extend(f.reachOf[j], row)
				continue
			}
			for j+8 < len(terms) && binary.LittleEndian.Uint64(terms[j+1:]) == 0 {
				j += 8
			}
		}
	}

	f.blocks, f.indexes = f.blocks[:0], f.indexes[:0]
	for j, at := range f.reachOf {
		if at == 0 {
			continue
		}
		r := &f.reaches[at]
		if r.block == 0 {
			f.blocks = append(f.blocks, f.newBlock(*r))
			r.block = len(f.blocks)
		}
		b := &f.blocks[r.block-1]
		b.cols = append(b.cols, from+j)
	}
	return f.blocks
}

// extend moves a column from its reach to the one with a further row.
func (f *blockFinder) extend(at, row int) int {
	child := f.reaches[at].child
	if f.reaches[child].row != row {
		child = len(f.reaches)
		f.reaches = append(f.reaches, reach{parent: at, row: row, rows: f.reaches[at].rows + 1})
		f.reaches[at].child = child
	}
	f.reaches[at].cols--
	f.reaches[child].cols++
	return child
}

// newBlock returns a block with the rows of a reach, and room for its columns.
func (f *blockFinder) newBlock(r reach) denseBlock {
	start := len(f.indexes)
	f.indexes = append(f.indexes, make([]int, r.rows+r.cols)...)
	b := denseBlock{rows: f.indexes[start:][:r.rows], cols: f.indexes[start+r.rows:][:0]}
	for ; r.rows > 0; r = f.reaches[r.parent] {
		b.rows[r.rows-1] = r.row
	}
	return b
}

// putOnesFirst orders the rows as the kernels like them.
func (b denseBlock) putOnesFirst(formulas []formula) {
	ones := 0
	for i, row := range b.rows {
		terms := formulas[row].terms
		if !slices.ContainsFunc(b.cols, func(col int) bool { return terms[col] != 1 }) {
			copy(b.rows[ones+1:], b.rows[ones:i])
			b.rows[ones] = row
			ones++
		}
	}
}

// streams returns how many columns to take at a time, for even steps.
func (b denseBlock) streams() int {
	steps := (len(b.cols) + maxStreams - 1) / maxStreams
	return (len(b.cols) + steps - 1) / steps
}
