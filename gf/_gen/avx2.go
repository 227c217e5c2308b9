package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// avx2 multiplies by looking up each half of a byte in a table of 16 products.
func avx2() {
	k := newKernel("applyAVX2", "[32]byte", "applyAVX2 is Apply for up to 4 rows, on whole strips of 64 bytes.")
	bits, nibble := GP32(), YMM()
	MOVL(U32(0x0F), bits)
	VMOVD(bits, nibble.AsX())
	VPBROADCASTB(nibble.AsX(), nibble)

	s := strip{name: "strip", rows: 4, lanes: 2, laneBytes: 32, sums: []Register{Y8, Y9, Y10, Y11, Y12, Y13, Y14, Y15}}
	s.zero = func(sum Register) { VPXOR(sum, sum, sum) }
	s.load = func(from Mem, sum Register) { VMOVDQU(from, sum) }
	s.store = func(sum Register, to Mem) { VMOVDQU(sum, to) }
	s.input = func(from Mem) func(string, Register, []Register) {
		low, high := make([]Register, s.lanes), make([]Register, s.lanes)
		for lane := range s.lanes {
			low[lane], high[lane] = YMM(), YMM()
			VMOVDQU(from.Offset(lane*s.laneBytes), low[lane])
			VPSRLQ(Imm(4), low[lane], high[lane])
			VPAND(nibble, low[lane], low[lane])
			VPAND(nibble, high[lane], high[lane])
		}
		return func(_ string, element Register, sums []Register) {
			SHLQ(Imm(5), element)
			for half, nibbles := range [][]Register{low, high} {
				table := YMM()
				VBROADCASTI128(Mem{Base: k.tables, Index: element, Scale: 1, Disp: 16 * half}, table)
				for lane, sum := range sums {
					product := YMM()
					VPSHUFB(nibbles[lane], table, product)
					VPXOR(product, sum, sum)
				}
			}
		}
	}
	k.whileWhole(s)
	VZEROUPPER()
	RET()
}
