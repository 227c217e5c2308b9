//go:build !purego

#include "textflag.h"

// Written by hand, since avo has no arm64. It follows the AVX2 kernel: 64 bytes
// of each output stay in V16-V31 while it walks over the inputs, whose low and
// high nibbles are in V0-V3 and V4-V7.

#define TABLES   R0
#define ELEMENTS R1
#define DST      R2
#define ROWS     R3
#define SRC      R4
#define COLS     R5
#define ADD_TO   R6
#define SIZE     R7
#define OFFSET   R8
#define COL      R9
#define HEADER   R10 // of the next input
#define AT       R11 // the next element
#define PTR      R12
#define NIBBLE   V15

#define SLICE 24

#define UNLESS_ROW(row, label) \
	CMP $row, ROWS; \
	BEQ label

#define OUTPUT(row) \
	MOVD (row*SLICE)(DST), PTR; \
	ADD  OFFSET, PTR

#define START(row, a, b, c, d, fresh) \
	VMOVI $0, a.B16; \
	VMOVI $0, b.B16; \
	VMOVI $0, c.B16; \
	VMOVI $0, d.B16; \
	MOVBU row(ADD_TO), PTR; \
	CBZ   PTR, fresh; \
	OUTPUT(row); \
	VLD1  (PTR), [a.B16, b.B16, c.B16, d.B16]; \
fresh:

#define SPLIT(low, high) \
	VUSHR $4, low.B16, high.B16; \
	VAND  NIBBLE.B16, low.B16, low.B16

#define LOOK_UP(low, high, sum) \
	VTBL low.B16, [V8.B16], V10.B16; \
	VTBL high.B16, [V9.B16], V11.B16; \
	VEOR V10.B16, V11.B16, V10.B16; \
	VEOR V10.B16, sum.B16, sum.B16

#define MULTIPLY(a, b, c, d) \
	MOVBU (AT), PTR; \
	ADD   COLS, AT; \
	ADD   PTR<<5, TABLES, PTR; \
	VLD1  (PTR), [V8.B16, V9.B16]; \
	LOOK_UP(V0, V4, a); \
	LOOK_UP(V1, V5, b); \
	LOOK_UP(V2, V6, c); \
	LOOK_UP(V3, V7, d)

#define STORE(row, a, b, c, d) \
	OUTPUT(row); \
	VST1 [a.B16, b.B16, c.B16, d.B16], (PTR)

// func applyNEON(tables *[256]nibbleTable, elements []byte, dst, src [][]byte, add []bool, size int)
TEXT ·applyNEON(SB), NOSPLIT, $0-112
	MOVD  tables+0(FP), TABLES
	MOVD  elements_base+8(FP), ELEMENTS
	MOVD  dst_base+32(FP), DST
	MOVD  dst_len+40(FP), ROWS
	MOVD  src_base+56(FP), SRC
	MOVD  src_len+64(FP), COLS
	MOVD  add_base+80(FP), ADD_TO
	MOVD  size+104(FP), SIZE
	MOVD  ZR, OFFSET
	VMOVI $0x0F, NIBBLE.B16

strip:
	SUBS $64, SIZE
	BLT  done
	START(0, V16, V17, V18, V19, fresh0)
	UNLESS_ROW(1, started)
	START(1, V20, V21, V22, V23, fresh1)
	UNLESS_ROW(2, started)
	START(2, V24, V25, V26, V27, fresh2)
	UNLESS_ROW(3, started)
	START(3, V28, V29, V30, V31, fresh3)

started:
	MOVD ZR, COL
	MOVD SRC, HEADER

input:
	MOVD.P SLICE(HEADER), PTR
	ADD    OFFSET, PTR
	VLD1   (PTR), [V0.B16, V1.B16, V2.B16, V3.B16]
	SPLIT(V0, V4)
	SPLIT(V1, V5)
	SPLIT(V2, V6)
	SPLIT(V3, V7)
	ADD    COL, ELEMENTS, AT
	MULTIPLY(V16, V17, V18, V19)
	UNLESS_ROW(1, multiplied)
	MULTIPLY(V20, V21, V22, V23)
	UNLESS_ROW(2, multiplied)
	MULTIPLY(V24, V25, V26, V27)
	UNLESS_ROW(3, multiplied)
	MULTIPLY(V28, V29, V30, V31)

multiplied:
	ADD $1, COL
	CMP COLS, COL
	BLT input
	STORE(0, V16, V17, V18, V19)
	UNLESS_ROW(1, stored)
	STORE(1, V20, V21, V22, V23)
	UNLESS_ROW(2, stored)
	STORE(2, V24, V25, V26, V27)
	UNLESS_ROW(3, stored)
	STORE(3, V28, V29, V30, V31)

stored:
	ADD $64, OFFSET
	B   strip

done:
	RET
