//go:build !purego

package gf

import "github.com/klauspost/cpuid/v2"

// What one call of a kernel holds in registers.
const (
	gfniRows = 6
	avx2Rows = 4
)

// Features are looked up on each call, which costs next to nothing and lets a
// test reach every kernel by disabling them in cpuid.CPU.
var gfniFeatures = cpuid.CombineFeatures(cpuid.AVX512F, cpuid.AVX512BW, cpuid.GFNI, cpuid.BMI2)

func kernel() string {
	switch {
	case cpuid.CPU.HasAll(gfniFeatures):
		return "avx512-gfni"
	case cpuid.CPU.Has(cpuid.AVX2):
		return "avx2"
	default:
		return "go"
	}
}

// applyVector does the first bytes of Apply and returns their number.
func (m Matrix) applyVector(dst, src [][]byte, add []bool) int {
	size := len(src[0])
	switch {
	case cpuid.CPU.HasAll(gfniFeatures):
		for row := 0; row < m.rows; row += gfniRows {
			applyGFNI(bitMatrices, m.elements[row*m.cols:], dst[row:min(row+gfniRows, m.rows)], src, add[row:], size)
		}
		return size
	case cpuid.CPU.Has(cpuid.AVX2):
		for row := 0; row < m.rows; row += avx2Rows {
			applyAVX2(nibbleTables, m.elements[row*m.cols:], dst[row:min(row+avx2Rows, m.rows)], src, add[row:], size)
		}
		return size - size%nibbleStrip
	default:
		return 0
	}
}

// bitMatrices has multiplication by each element as VGF2P8AFFINEQB wants it:
// byte 7−i selects the input bits that add up to output bit i.
var bitMatrices = func() *[256]uint64 {
	var matrices [256]uint64
	for c := range matrices {
		for in := range 8 {
			for out := range 8 {
				matrices[c] |= uint64(products[c][1<<in]>>out&1) << (8*(7-out) + in)
			}
		}
	}
	return &matrices
}()
