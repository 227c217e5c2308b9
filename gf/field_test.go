package gf

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestMulIsLongMultiplication(t *testing.T) {
	for a := range 256 {
		for b := range 256 {
			want := 0
			for bit := 7; bit >= 0; bit-- {
				if want <<= 1; want > 0xFF {
					want ^= 0x11D
				}
				want ^= a * (b >> bit & 1)
			}
			if got := Mul(byte(a), byte(b)); int(got) != want {
				t.Fatalf("%d·%d = %d, want %d", a, b, got, want)
			}
		}
	}
}

func TestExpAndInv(t *testing.T) {
	power := byte(1)
	for e := range 2 * units {
		if Exp(e) != power || Inv(power) != Exp(-e) || Mul(power, Inv(power)) != 1 {
			t.Fatalf("2^%d is %d with inverse %d, want %d", e, Exp(e), Inv(power), power)
		}
		power = Mul(power, 2)
	}
	if !panics(func() { Inv(0) }) {
		t.Error("zero has an inverse")
	}
}

func TestReduceFindsRankAndTransformation(t *testing.T) {
	rng := rand.New(rand.NewPCG(4, 0))
	for range 50 {
		// Rows of powers of different elements are independent, and repeats are not.
		rank, cols := 1+rng.IntN(9), 9+rng.IntN(100)
		rows := rank + rng.IntN(4)
		m, original := NewMatrix(rows, cols+rows), make([][]byte, rows)
		for i, place := range rng.Perm(rows) {
			for j := 1; j < cols; j++ {
				m.Row(i)[j] = Exp(place % rank * j)
			}
			m.Row(i)[cols+i], original[i] = 1, bytes.Clone(m.Row(i)[:cols])
		}
		pivots := m.Reduce(cols)
		if len(pivots) != min(rank, cols-1) || pivots[0] != 1 || !slices.IsSorted(pivots) {
			t.Fatalf("the pivots are %v, want %d from column 1", pivots, rank)
		}
		for i := range rows {
			want := make([]byte, cols)
			for j, c := range m.Row(i)[cols:] {
				MulAdd(want, original[j], c)
			}
			if !bytes.Equal(m.Row(i)[:cols], want) {
				t.Fatalf("row %d is not what the transformation gives", i)
			}
			for top, col := range pivots {
				if c := m.Row(i)[col]; c > 1 || (c == 1) != (top == i) {
					t.Fatalf("row %d has %d in the column of pivot %d", i, c, top)
				}
			}
		}
	}
}

func TestMatricesRefuseWrongSizes(t *testing.T) {
	if !panics(func() { NewMatrix(-1, -1) }) || !panics(func() { NewMatrix(0, 2).Reduce(3) }) {
		t.Error("no panic")
	}
}
