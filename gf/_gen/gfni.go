package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

func gfni() {
	k := newKernel("applyGFNI", "uint64", "applyGFNI is Apply for up to 6 rows.")
	k.whileWhole(gfniStrip(k, "wide", 4,
		func(from Mem, v Register) { VMOVDQU64(from, v) },
		func(v Register, to Mem) { VMOVDQU64(v, to) }))

	Comment("The rest goes a vector at a time, the last one cut short by a mask.")
	Label("narrow")
	TESTQ(k.size, k.size)
	JLE(LabelRef("done"))
	bits, mask := GP64(), K()
	MOVQ(I32(-1), bits)
	BZHIQ(k.size, bits, bits) // size is below 256, and from 64 on nothing is cleared
	KMOVQ(bits, mask)
	k.emit(gfniStrip(k, "narrow", 1,
		func(from Mem, v Register) { VMOVDQU8_Z(from, mask, v) },
		func(v Register, to Mem) { VMOVDQU8(v, mask, to) }))
	JMP(LabelRef("narrow"))

	Label("done")
	VZEROUPPER()
	RET()
}

// gfniStrip multiplies with the 8×8 bit matrix that the table has for an element.
func gfniStrip(k kernel, name string, lanes int, load func(Mem, Register), store func(Register, Mem)) strip {
	s := strip{name: name, rows: 6, lanes: lanes, laneBytes: 64, sums: []Register{Z8, Z9, Z10, Z11, Z12, Z13, Z14, Z15, Z16, Z17, Z18, Z19, Z20, Z21, Z22, Z23, Z24, Z25, Z26, Z27, Z28, Z29, Z30, Z31}[:6*lanes], load: load, store: store}
	s.zero = func(sum Register) { VPXORQ(sum, sum, sum) }
	s.input = func(from Mem) func(string, Register, []Register) {
		in := make([]Register, lanes)
		for lane := range in {
			in[lane] = ZMM()
			load(from.Offset(lane*s.laneBytes), in[lane])
		}
		return func(_ string, element Register, sums []Register) {
			matrix := ZMM()
			VPBROADCASTQ(Mem{Base: k.tables, Index: element, Scale: 8}, matrix)
			for lane, sum := range sums {
				product := ZMM()
				VGF2P8AFFINEQB(Imm(0), matrix, in[lane], product)
				VPXORQ(product, sum, sum)
			}
		}
	}
	return s
}
