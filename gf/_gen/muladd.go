package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

const mulAddUnit = 8

// mulAdd has next to no set-up and a short unit, for the rows of a matrix.
func mulAdd() {
	TEXT("mulAddAVX2", NOSPLIT, "func(table *[32]byte, dst, src *byte, size int)")
	Pragma("noescape")
	Doc("mulAddAVX2 is MulAdd on a multiple of 8 bytes.")
	table := Mem{Base: Load(Param("table"), GP64())}
	dst, src := Mem{Base: Load(Param("dst"), GP64())}, Mem{Base: Load(Param("src"), GP64())}
	size := Load(Param("size"), GP64())
	nibble, lowProducts, highProducts := nibbleMask(), YMM(), YMM()
	VBROADCASTI128(table, lowProducts)
	VBROADCASTI128(table.Offset(tableBytes/2), highProducts)

	loop := func(name string, unit uint64, view func(VecVirtual) Register, move func(from, to Op)) {
		low, high, sum := view(YMM()), view(YMM()), view(YMM())
		Label(name)
		CMPQ(size, Imm(unit))
		JLT(LabelRef(name + "_done"))
		move(src, low)
		move(dst, sum)
		VPSRLQ(Imm(4), low, high)
		for _, half := range [][2]Register{{low, view(lowProducts)}, {high, view(highProducts)}} {
			VPAND(view(nibble), half[0], half[0])
			VPSHUFB(half[0], half[1], half[0])
			VPXOR(half[0], sum, sum)
		}
		move(sum, dst)
		ADDQ(Imm(unit), src.Base)
		ADDQ(Imm(unit), dst.Base)
		SUBQ(Imm(unit), size)
		JMP(LabelRef(name))
		Label(name + "_done")
	}
	loop("wide", avx2Lane, VecVirtual.AsY, func(from, to Op) { VMOVDQU(from, to) })
	loop("narrow", mulAddUnit, VecVirtual.AsX, VMOVQ)
	VZEROUPPER()
	RET()
}
