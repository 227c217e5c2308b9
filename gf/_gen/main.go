// Command _gen writes the amd64 kernels of package gf. It is a module of its own
// so that users of gf don't depend on avo.
//
// Each kernel keeps a few vectors of every output in registers while it walks
// over the inputs, so memory is touched once. The number of rows is tested at
// run time, where it predicts perfectly, to have one kernel for all of them.
package main

import (
	"fmt"
	"slices"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

const sliceHeaderBytes = 24

func main() {
	ConstraintExpr("!purego")
	gfni()
	avx2()
	Generate()
}

// A kernel holds the arguments that all kernels share.
type kernel struct {
	tables, elements, dst, rows, src, cols, add, size, offset Register
}

func newKernel(name, tableType string, doc ...string) kernel {
	TEXT(name, NOSPLIT, fmt.Sprintf("func(tables *[256]%s, elements []byte, dst, src [][]byte, add []bool, size int)", tableType))
	Pragma("noescape")
	Doc(doc...)
	k := kernel{
		tables:   Load(Param("tables"), GP64()),
		elements: Load(Param("elements").Base(), GP64()),
		dst:      Load(Param("dst").Base(), GP64()),
		rows:     Load(Param("dst").Len(), GP64()),
		src:      Load(Param("src").Base(), GP64()),
		cols:     Load(Param("src").Len(), GP64()),
		add:      Load(Param("add").Base(), GP64()),
		size:     Load(Param("size"), GP64()),
		offset:   GP64(),
	}
	XORQ(k.offset, k.offset)
	return k
}

// A strip says how an instruction set handles a few vectors of each buffer.
type strip struct {
	name        string
	rows, lanes int
	laneBytes   int
	sums        []Register // named, since avo cannot see that a skipped row stays skipped
	zero        func(sum Register)
	load        func(from Mem, sum Register)
	store       func(sum Register, to Mem)
	// input loads a strip of an input and returns the code that adds a multiple
	// of it to the sums of one row.
	input func(from Mem) (mulAdd func(label string, element Register, sums []Register))
}

func (s strip) bytes() int { return s.lanes * s.laneBytes }

// emit computes one strip of every output and advances to the next.
func (k kernel) emit(s strip) {
	sums := slices.Collect(slices.Chunk(s.sums, s.lanes))
	k.eachRow(s, "start", func(row int, label string) {
		for _, sum := range sums[row] {
			s.zero(sum)
		}
		CMPB(Mem{Base: k.add, Disp: row}, Imm(0))
		JEQ(LabelRef(label))
		out := k.output(row)
		for lane, sum := range sums[row] {
			s.load(out.Offset(lane*s.laneBytes), sum)
		}
		Label(label)
	})

	col, in, at := GP64(), GP64(), GP64()
	XORQ(col, col)
	Label(s.name + "_input")
	LEAQ(Mem{Base: col, Index: col, Scale: 2}, in)
	MOVQ(Mem{Base: k.src, Index: in, Scale: sliceHeaderBytes / 3}, in)
	mulAdd := s.input(Mem{Base: in, Index: k.offset, Scale: 1})
	LEAQ(Mem{Base: k.elements, Index: col, Scale: 1}, at)
	k.eachRow(s, "multiply", func(row int, label string) {
		if row > 0 {
			ADDQ(k.cols, at)
		}
		element := GP64()
		MOVBQZX(Mem{Base: at}, element)
		mulAdd(label, element, sums[row])
	})
	INCQ(col)
	CMPQ(col, k.cols)
	JLT(LabelRef(s.name + "_input"))

	k.eachRow(s, "store", func(row int, _ string) {
		out := k.output(row)
		for lane, sum := range sums[row] {
			s.store(sum, out.Offset(lane*s.laneBytes))
		}
	})
	ADDQ(U32(s.bytes()), k.offset)
	SUBQ(U32(s.bytes()), k.size)
}

// eachRow emits body for every row, skipping those that a call doesn't have.
// body gets a label that is its own.
func (k kernel) eachRow(s strip, phase string, body func(row int, label string)) {
	done := fmt.Sprintf("%s_%s_done", s.name, phase)
	for row := range s.rows {
		if row > 0 {
			CMPQ(k.rows, Imm(uint64(row)))
			JEQ(LabelRef(done))
		}
		body(row, fmt.Sprintf("%s_%s_%d", s.name, phase, row))
	}
	Label(done)
}

func (k kernel) output(row int) Mem {
	out := GP64()
	MOVQ(Mem{Base: k.dst, Disp: row * sliceHeaderBytes}, out)
	return Mem{Base: out, Index: k.offset, Scale: 1}
}

// whileWhole emits a loop over the whole strips that are left.
func (k kernel) whileWhole(s strip) {
	Label(s.name)
	CMPQ(k.size, U32(s.bytes()))
	JLT(LabelRef(s.name + "_done"))
	k.emit(s)
	JMP(LabelRef(s.name))
	Label(s.name + "_done")
}
