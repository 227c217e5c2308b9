package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

const (
	avx2Products = 3 // the most rows that multiply, which fills the 16 registers
	avx2Lane     = 32
	avx2Strip    = 2 * avx2Lane
	tableBytes   = 32

	// The processor's own prefetching stops at each page. Much further ahead,
	// buffers that are aligned alike would evict each other.
	prefetchAhead = 256
)

type avx2Kernel struct {
	tables, dst, src, srcEnd, add, ones, size, offset, nibble Register
	others                                                    Register // dst after the rows of ones
}

// avx2 multiplies by looking up each half of a byte in a table of 16 products.
// That is four instructions where a plain sum is one, so rows of ones are set
// apart, and each number of other rows has a loop of its own.
func avx2() {
	TEXT("applyAVX2", NOSPLIT, "func(tables *[32]byte, dst, src [][]byte, add []bool, ones, size int)")
	Pragma("noescape")
	Doc("applyAVX2 is Apply on one or more whole strips of 64 bytes, for some rows of",
		"ones and then up to 3 others. tables has the others' elements, column by column.")
	k := avx2Kernel{
		tables: Load(Param("tables"), GP64()),
		dst:    Load(Param("dst").Base(), GP64()),
		src:    Load(Param("src").Base(), GP64()),
		srcEnd: Load(Param("src").Len(), GP64()),
		add:    Load(Param("add").Base(), GP64()),
		ones:   Load(Param("ones"), GP64()),
		size:   Load(Param("size"), GP64()),
		offset: GP64(),
		others: GP64(),
		nibble: nibbleMask(),
	}
	IMUL3Q(Imm(sliceHeaderBytes), k.srcEnd, k.srcEnd)
	ADDQ(k.src, k.srcEnd)
	IMUL3Q(Imm(sliceHeaderBytes), k.ones, k.others)
	ADDQ(k.dst, k.others)
	XORQ(k.offset, k.offset)

	others := Load(Param("dst").Len(), GP64())
	SUBQ(k.ones, others)
	for rows := avx2Products; rows > 0; rows-- {
		CMPQ(others, Imm(uint64(rows)))
		JEQ(LabelRef(fmt.Sprintf("rows%d", rows)))
	}
	for rows := range avx2Products + 1 {
		k.loop(fmt.Sprintf("rows%d", rows), rows)
	}
}

// nibbleMask returns a vector with 0x0F in each byte.
func nibbleMask() VecVirtual {
	bits, nibble := GP32(), YMM()
	MOVL(U32(0x0F), bits)
	VMOVD(bits, nibble.AsX())
	VPBROADCASTB(nibble.AsX(), nibble)
	return nibble
}

// lanes is a strip in registers.
type lanes [avx2Strip / avx2Lane]Register

func zeroLanes() (l lanes) {
	for i := range l {
		l[i] = YMM()
		VPXOR(l[i], l[i], l[i])
	}
	return l
}

func (l lanes) store(to Mem) {
	for i := range l {
		VMOVDQU(l[i], to.Offset(i*avx2Lane))
	}
}

func (k avx2Kernel) loop(name string, rows int) {
	Label(name)
	// A load just after a store to the same place in another page has to wait,
	// so the outputs are loaded first.
	plain, sums := zeroLanes(), make([]lanes, rows)
	for row := range sums {
		sums[row] = k.start(fmt.Sprintf("%s_start%d", name, row), row)
	}
	header, table := GP64(), GP64()
	MOVQ(k.src, header)
	MOVQ(k.tables, table)
	Label(name + "_input")
	k.input(k.strip(header, 0), table, plain, sums)
	ADDQ(Imm(sliceHeaderBytes), header)
	CMPQ(header, k.srcEnd)
	JNE(LabelRef(name + "_input"))

	row := GP64()
	XORQ(row, row)
	MOVQ(k.dst, header)
	Label(name + "_ones")
	CMPQ(row, k.ones)
	JEQ(LabelRef(name + "_others"))
	k.output(name+"_plain", header, row, plain)
	JMP(LabelRef(name + "_ones"))
	Label(name + "_others")
	for row, sum := range sums {
		sum.store(k.strip(k.others, row))
	}

	ADDQ(Imm(avx2Strip), k.offset)
	CMPQ(k.offset, k.size)
	JLT(LabelRef(name))
	VZEROUPPER()
	RET()
}

// strip returns the current strip of one of the buffers with these slice headers.
func (k avx2Kernel) strip(headers Register, i int) Mem {
	base := GP64()
	MOVQ(Mem{Base: headers, Disp: i * sliceHeaderBytes}, base)
	return Mem{Base: base, Index: k.offset, Scale: 1}
}

// start returns the sum that one of the other rows begins with.
func (k avx2Kernel) start(done string, row int) lanes {
	sum, from := zeroLanes(), k.strip(k.others, row)
	PREFETCHT0(from.Offset(prefetchAhead))
	CMPB(Mem{Base: k.add, Index: k.ones, Scale: 1, Disp: row}, Imm(0))
	JEQ(LabelRef(done))
	for i := range sum {
		VMOVDQU(from.Offset(i*avx2Lane), sum[i])
	}
	Label(done)
	return sum
}

// input adds a strip to plain and its multiples to sums, and advances table.
func (k avx2Kernel) input(from Mem, table Register, plain lanes, sums []lanes) {
	PREFETCHT0(from.Offset(prefetchAhead))
	var low, high lanes
	for i := range low {
		low[i], high[i] = YMM(), YMM()
		VMOVDQU(from.Offset(i*avx2Lane), low[i])
		VPXOR(low[i], plain[i], plain[i])
	}
	if len(sums) == 0 {
		return
	}
	for i := range low {
		VPSRLQ(Imm(4), low[i], high[i])
		VPAND(k.nibble, low[i], low[i])
		VPAND(k.nibble, high[i], high[i])
	}
	for row, sum := range sums {
		for half, nibbles := range []lanes{low, high} {
			products := YMM()
			VBROADCASTI128(Mem{Base: table, Disp: row*tableBytes + half*tableBytes/2}, products)
			for i := range sum {
				product := YMM()
				VPSHUFB(nibbles[i], products, product)
				VPXOR(product, sum[i], sum[i])
			}
		}
	}
	ADDQ(Imm(uint64(len(sums)*tableBytes)), table)
}

// output stores or adds a strip of a row of ones, and advances header and row.
func (k avx2Kernel) output(name string, header, row Register, sum lanes) {
	to := k.strip(header, 0)
	PREFETCHT0(to.Offset(prefetchAhead))
	CMPB(Mem{Base: k.add, Index: row, Scale: 1}, Imm(0))
	JNE(LabelRef(name + "_add"))
	sum.store(to)
	JMP(LabelRef(name + "_done"))
	Label(name + "_add")
	for i := range sum {
		total := YMM()
		VPXOR(to.Offset(i*avx2Lane), sum[i], total)
		VMOVDQU(total, to.Offset(i*avx2Lane))
	}
	Label(name + "_done")
	ADDQ(Imm(sliceHeaderBytes), header)
	INCQ(row)
}
