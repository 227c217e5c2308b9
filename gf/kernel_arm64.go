//go:build !purego

package gf

// neonRows is how many outputs one call of the kernel holds in registers.
const neonRows = 4

// Go requires NEON on arm64, so there is nothing to detect.
func kernel() string { return "neon" }

// applyVector does the first bytes of Apply and returns their number.
func (m Matrix) applyVector(dst, src [][]byte, add []bool) int {
	size := len(src[0])
	for row := 0; row < m.rows; row += neonRows {
		applyNEON(nibbleTables, m.elements[row*m.cols:], dst[row:min(row+neonRows, m.rows)], src, add[row:], size)
	}
	return size - size%nibbleStrip
}

// mulAddVector does the first bytes of MulAdd and returns their number.
func mulAddVector(dst, src []byte, c byte) int {
	return Matrix{rows: 1, cols: 1, elements: []byte{c}}.applyVector([][]byte{dst}, [][]byte{src}, []bool{true})
}

// applyNEON is Apply for up to 4 rows, on whole strips of 64 bytes.
//
//go:noescape
func applyNEON(tables *[256]nibbleTable, elements []byte, dst, src [][]byte, add []bool, size int)
