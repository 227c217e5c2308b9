//go:build !purego

package gf

import (
	"slices"

	"github.com/klauspost/cpuid/v2"
)

// What one call of a kernel holds in registers.
const (
	gfniRows = 6
	avx2Ones = 4 // rows of ones, which share one sum
	avx2Rows = 3 // other rows
)

// avx2Cols is how many columns have their tables laid out for one call.
const avx2Cols = 8

// mulAddUnit is the least that mulAddAVX2 takes at a time.
const mulAddUnit = 8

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
		if size -= size % nibbleStrip; size > 0 {
			m.applyNibbles(dst, src, add, size)
		}
		return size
	default:
		return 0
	}
}

// mulAddVector does the first bytes of MulAdd and returns their number. Its
// buffers are mostly rows of a matrix, too short to gain from wider vectors.
func mulAddVector(dst, src []byte, c byte) int {
	size := len(src) - len(src)%mulAddUnit
	if size == 0 || !cpuid.CPU.Has(cpuid.AVX2) {
		return 0
	}
	mulAddAVX2(&nibbleTables[c], &dst[0], &src[0], size)
	return size
}

func (m Matrix) applyNibbles(dst, src [][]byte, add []bool, size int) {
	var tables [avx2Cols * avx2Rows]nibbleTable
	for row := 0; row < m.rows; {
		others := row
		for others < min(row+avx2Ones, m.rows) && allOnes(m.Row(others)) {
			others++
		}
		end, adding := min(others+avx2Rows, m.rows), add[row:]
		for col := 0; col < m.cols; col += avx2Cols {
			inputs, next := src[col:min(col+avx2Cols, m.cols)], 0
			for j := range inputs {
				for i := others; i < end; i++ {
					tables[next] = nibbleTables[m.elements[i*m.cols+col+j]]
					next++
				}
			}
			applyAVX2(&tables[0], dst[row:end], inputs, adding, others-row, size)
			adding = addAll
		}
		row = end
	}
}

var addAll = slices.Repeat([]bool{true}, avx2Ones+avx2Rows)

func allOnes(row []byte) bool {
	return !slices.ContainsFunc(row, func(c byte) bool { return c != 1 })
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
