package gf

import "crypto/subtle"

//go:generate go -C _gen run . -pkg gf -out ../apply_amd64.s -stubs ../apply_amd64.go

// Kernel names the kernel in use: "avx512-gfni", "avx2", "neon" or "go".
func Kernel() string { return kernel() }

// Apply multiplies the matrix by a column of buffers, byte by byte:
//
//	dst[i] = Σ m[i][j]·src[j]
//
// Where add[i] is set, the sum is added to dst[i] and does not replace it; a nil
// add replaces them all. Otherwise add, like dst, has an entry for each row, and
// src has one for each column, of which there is at least one. All buffers have
// one length, or Apply panics, and no dst overlaps another buffer. With AVX2,
// rows of ones cost next to nothing if they come first.
func (m Matrix) Apply(dst, src [][]byte, add []bool) {
	if len(dst) != m.rows || add != nil && len(add) != m.rows || len(src) != m.cols || m.cols == 0 {
		panic("gf: the number of buffers does not match the matrix")
	}
	size := len(src[0])
	if !allOfSize(src, size) || !allOfSize(dst, size) {
		panic("gf: the buffers differ in length")
	}
	if add != nil {
		m.apply(dst, src, add)
		return
	}
	for from := 0; from < m.rows; from += len(addNone) {
		rows := min(len(addNone), m.rows-from)
		Matrix{rows, m.cols, m.elements[from*m.cols:]}.apply(dst[from:][:rows], src, addNone[:rows])
	}
}

// addNone is a whole number of calls for each kernel.
var addNone [12]bool

func (m Matrix) apply(dst, src [][]byte, add []bool) {
	if done := m.applyVector(dst, src, add); done < len(src[0]) {
		m.applyPlain(dst, src, add, done)
	}
}

// MulAdd adds c·src to dst. They don't overlap, and have one length or it panics.
func MulAdd(dst, src []byte, c byte) {
	if len(dst) != len(src) {
		panic("gf: the buffers differ in length")
	}
	times := &products[c]
	for i := mulAddVector(dst, src, c); i < len(src); i++ {
		dst[i] ^= times[src[i]]
	}
}

func allOfSize(buffers [][]byte, size int) bool {
	for _, b := range buffers {
		if len(b) != size {
			return false
		}
	}
	return true
}

// applyPlain is Apply in plain Go, on the bytes from offset on.
func (m Matrix) applyPlain(dst, src [][]byte, add []bool, offset int) {
	for i := range dst {
		out := dst[i][offset:]
		if !add[i] {
			clear(out)
		}
		for j, c := range m.Row(i) {
			switch in := src[j][offset:]; c {
			case 0:
			case 1:
				subtle.XORBytes(out, out, in)
			default:
				times, out := &products[c], out[:len(in)]
				for k, b := range in {
					out[k] ^= times[b]
				}
			}
		}
	}
}
