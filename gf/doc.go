// Package gf is arithmetic in GF(2^8) modulo x^8+x^4+x^3+x^2+1 (0x11D): on
// single bytes, on matrices, and on long buffers with vector instructions.
// Addition is XOR, and 2 generates the multiplicative group.
//
// The kernel behind [Matrix.Apply] follows the processor: AVX-512 with GFNI,
// AVX2, NEON, or else plain Go, which the build tag purego also selects. All
// give the same bytes at any length and alignment, allocate nothing, and keep
// no reference to a buffer.
package gf
