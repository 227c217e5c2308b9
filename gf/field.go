package gf

const (
	polynomial = 0x11D
	units      = 255 // the non-zero elements
)

var (
	powers, logarithms = powerTables()
	products           = productTable()
)

func powerTables() (exp [units]byte, log [256]byte) {
	x := 1
	for e := range exp {
		exp[e], log[x] = byte(x), byte(e)
		if x <<= 1; x > 0xFF {
			x ^= polynomial
		}
	}
	return exp, log
}

func productTable() *[256][256]byte {
	var table [256][256]byte
	for i, a := range powers {
		for j, b := range powers {
			table[a][b] = powers[(i+j)%units]
		}
	}
	return &table
}

// Mul returns a·b.
func Mul(a, b byte) byte { return products[a][b] }

// Exp returns 2 to the power e, which may be negative.
func Exp(e int) byte { return powers[(e%units+units)%units] }

// Inv returns 1/a. It panics if a is zero.
func Inv(a byte) byte {
	if a == 0 {
		panic("gf: zero has no inverse")
	}
	return powers[(units-uint(logarithms[a]))%units]
}
