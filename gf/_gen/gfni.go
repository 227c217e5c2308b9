package main

import (
	"fmt"
	"slices"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

const (
	gfniRows = 6
	gfniLane = 64
)

// gfniSums are named, since avo cannot see that a skipped row stays skipped.
var gfniSums = []Register{
	Z8, Z9, Z10, Z11, Z12, Z13, Z14, Z15, Z16, Z17, Z18, Z19,
	Z20, Z21, Z22, Z23, Z24, Z25, Z26, Z27, Z28, Z29, Z30, Z31,
}

func gfni() {
	k := newGFNIKernel()
	k.whileWhole(strip{"wide", 4,
		func(from Mem, v Register) { VMOVDQU64(from, v) },
		func(v Register, to Mem) { VMOVDQU64(v, to) }})

	Comment("The rest goes a vector at a time, the last one cut short by a mask.")
	Label("narrow")
	TESTQ(k.size, k.size)
	JLE(LabelRef("done"))
	bits, mask := GP64(), K()
	MOVQ(I32(-1), bits)
	BZHIQ(k.size, bits, bits) // size is below 256, and from 64 on nothing is cleared
	KMOVQ(bits, mask)
	k.emit(strip{"narrow", 1,
		func(from Mem, v Register) { VMOVDQU8_Z(from, mask, v) },
		func(v Register, to Mem) { VMOVDQU8(v, mask, to) }})
	JMP(LabelRef("narrow"))

	Label("done")
	VZEROUPPER()
	RET()
}

// A gfniKernel holds the arguments. The number of rows is tested at run time,
// where it predicts perfectly, to have one loop for all of them.
type gfniKernel struct {
	tables, elements, dst, rows, src, cols, add, size, offset Register
}

func newGFNIKernel() gfniKernel {
	TEXT("applyGFNI", NOSPLIT, "func(tables *[256]uint64, elements []byte, dst, src [][]byte, add []bool, size int)")
	Pragma("noescape")
	Doc("applyGFNI is Apply for up to 6 rows.")
	k := gfniKernel{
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

// A strip is a few vectors of each buffer.
type strip struct {
	name  string
	lanes int
	load  func(from Mem, v Register)
	store func(v Register, to Mem)
}

func (s strip) bytes() int { return s.lanes * gfniLane }

// input loads a strip of an input and returns the code that adds a multiple of
// it to the sums of one row, using the 8×8 bit matrix of the element.
func (k gfniKernel) input(s strip, from Mem) (mulAdd func(element Register, sums []Register)) {
	in := make([]Register, s.lanes)
	for lane := range in {
		in[lane] = ZMM()
		s.load(from.Offset(lane*gfniLane), in[lane])
	}
	return func(element Register, sums []Register) {
		matrix := ZMM()
		VPBROADCASTQ(Mem{Base: k.tables, Index: element, Scale: 8}, matrix)
		for lane, sum := range sums {
			product := ZMM()
			VGF2P8AFFINEQB(Imm(0), matrix, in[lane], product)
			VPXORQ(product, sum, sum)
		}
	}
}

// emit computes one strip of every output and advances to the next.
func (k gfniKernel) emit(s strip) {
	sums := slices.Collect(slices.Chunk(gfniSums, s.lanes))
	k.eachRow(s, "start", func(row int, label string) {
		for _, sum := range sums[row] {
			VPXORQ(sum, sum, sum)
		}
		CMPB(Mem{Base: k.add, Disp: row}, Imm(0))
		JEQ(LabelRef(label))
		out := k.output(row)
		for lane, sum := range sums[row] {
			s.load(out.Offset(lane*gfniLane), sum)
		}
		Label(label)
	})

	col, in, at := GP64(), GP64(), GP64()
	XORQ(col, col)
	Label(s.name + "_input")
	LEAQ(Mem{Base: col, Index: col, Scale: 2}, in)
	MOVQ(Mem{Base: k.src, Index: in, Scale: sliceHeaderBytes / 3}, in)
	mulAdd := k.input(s, Mem{Base: in, Index: k.offset, Scale: 1})
	LEAQ(Mem{Base: k.elements, Index: col, Scale: 1}, at)
	k.eachRow(s, "multiply", func(row int, _ string) {
		if row > 0 {
			ADDQ(k.cols, at)
		}
		element := GP64()
		MOVBQZX(Mem{Base: at}, element)
		mulAdd(element, sums[row])
	})
	INCQ(col)
	CMPQ(col, k.cols)
	JLT(LabelRef(s.name + "_input"))

	k.eachRow(s, "store", func(row int, _ string) {
		out := k.output(row)
		for lane, sum := range sums[row] {
			s.store(sum, out.Offset(lane*gfniLane))
		}
	})
	ADDQ(U32(s.bytes()), k.offset)
	SUBQ(U32(s.bytes()), k.size)
}

// eachRow emits body for every row, skipping those that a call doesn't have.
// body gets a label that is its own.
func (k gfniKernel) eachRow(s strip, phase string, body func(row int, label string)) {
	done := fmt.Sprintf("%s_%s_done", s.name, phase)
	for row := range gfniRows {
		if row > 0 {
			CMPQ(k.rows, Imm(uint64(row)))
			JEQ(LabelRef(done))
		}
		body(row, fmt.Sprintf("%s_%s_%d", s.name, phase, row))
	}
	Label(done)
}

func (k gfniKernel) output(row int) Mem {
	out := GP64()
	MOVQ(Mem{Base: k.dst, Disp: row * sliceHeaderBytes}, out)
	return Mem{Base: out, Index: k.offset, Scale: 1}
}

// whileWhole emits a loop over the whole strips that are left.
func (k gfniKernel) whileWhole(s strip) {
	Label(s.name)
	CMPQ(k.size, U32(s.bytes()))
	JLT(LabelRef(s.name + "_done"))
	k.emit(s)
	JMP(LabelRef(s.name))
	Label(s.name + "_done")
}
