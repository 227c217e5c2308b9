package codec

import (
	"bytes"
	"errors"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pmdsfs/pmdsfs/gf"
)

// patterns has the losses on both sides of the promise. All others lie within
// or contain one of these.
type patterns struct {
	maximal [][]int // in lexical order
	past    [][]int // they break the promise, but not with any one chunk back
}

func patternsOf(t *testing.T, s Shape) (p patterns) {
	t.Helper()
	for set := range uint(1) << s.Chunks() {
		beyond, minimal := 0, true
		for group := range s.Groups {
			losses := bits.OnesCount(set >> (group * s.Width) & (1<<s.Width - 1))
			beyond += max(0, losses-s.Local)
			minimal = minimal && (losses == 0 || losses > s.Local)
		}
		if beyond == s.Global && bits.OnesCount(set) == s.Chunks()-s.Data() {
			p.maximal = append(p.maximal, members(set))
		} else if beyond == s.Global+1 && minimal {
			p.past = append(p.past, members(set))
		}
	}
	if len(p.maximal) == 0 || len(p.past) == 0 {
		t.Fatalf("%v has %d maximal patterns and %d past them", s, len(p.maximal), len(p.past))
	}
	slices.SortFunc(p.maximal, slices.Compare)
	return p
}

func members(set uint) (list []int) {
	for ; set != 0; set &= set - 1 {
		list = append(list, bits.TrailingZeros(set))
	}
	return list
}

// checkLayers repairs so many layers of each maximal pattern, taking all layers
// in a seeded turn, and expects a chunk of each pattern past them to be refused.
// A plan gets the planes of its layer alone, so the others may as well be lost.
func (s testStripe) checkLayers(t *testing.T, p patterns, each int) {
	t.Helper()
	depth, all, rng := s.code.depth(), upTo(s.shape.Chunks()), rand.New(rand.NewPCG(3, 0))
	layers, given := rng.Perm(s.shape.Planes()/depth), make([][]byte, len(s.planes))
	planesIn := func(layer int, positions []int) []int {
		planes := make([]int, 0, depth*len(positions))
		for _, position := range positions {
			for d := range depth {
				planes = append(planes, position*s.shape.Planes()+layer*depth+d)
			}
		}
		return planes
	}
	size := len(s.planes[0])
	buffers, garbage := slices.Collect(slices.Chunk(stale(len(all)*depth*size), size)), stale(size)
	for turn := range each * len(p.maximal) {
		lost, layer := p.maximal[turn/each], layers[turn%len(layers)]
		planes, want := planesIn(layer, all), planesIn(layer, lost)
		plan, err := s.plan(Request{Want: want})
		if err != nil {
			t.Fatalf("%v without %v, layer %d: %v", s.shape, lost, layer, err)
		}
		for i, plane := range planes {
			given[plane] = buffers[i]
			copy(given[plane], s.planes[plane])
		}
		for _, plane := range want {
			copy(given[plane], garbage)
		}
		plan.Run(given)
		for _, plane := range planes {
			if !bytes.Equal(given[plane], s.planes[plane]) {
				t.Fatalf("%v without %v: plane %d is wrong", s.shape, lost, plane)
			}
			given[plane] = nil
		}
	}
	for turn, lost := range p.past {
		layer := layers[turn%len(layers)]
		r := Request{Lost: planesIn(layer, lost), Want: planesIn(layer, lost[rng.IntN(len(lost)):][:1])}
		if _, err := s.plan(r); !errors.Is(err, ErrTooManyLost) {
			t.Fatalf("%v, %+v: got %v, want %v", s.shape, r, err, ErrTooManyLost)
		}
	}
}

// checkSolvable shows for every layer that the checks' columns of each pattern
// are independent, so that they determine the lost chunks. Patterns that begin
// alike share their elimination, which makes it far cheaper than planning.
func (s testStripe) checkSolvable(t *testing.T, maximal [][]int) {
	t.Helper()
	depth := s.code.depth()
	rows, cols := len(maximal[0])*depth, s.shape.Chunks()*depth
	stages := make([][]byte, rows+1) // what is left after each pivot, column by column
	for i := range stages {
		stages[i] = make([]byte, (rows-i)*cols)
	}
	for layer := range s.shape.Planes() / depth {
		s.transposeChecks(stages[0], layer)
		var previous []int
		for _, lost := range maximal {
			shared := 0
			for shared < len(previous) && previous[shared] == lost[shared] {
				shared++
			}
			for i := shared; i < len(lost); i++ {
				for d := range depth {
					if at := i*depth + d; !pivotOn(stages[at+1], stages[at], rows-at, lost[i]*depth+d) {
						t.Fatalf("%v without %v: layer %d has no single solution", s.shape, lost, layer)
					}
				}
			}
			previous = lost
		}
	}
}

// transposeChecks writes all checks of a layer, column by column.
func (s testStripe) transposeChecks(to []byte, layer int) {
	local, global := s.code.local(layer), s.code.global(layer)
	rows := s.shape.Groups*local.Rows() + global.Rows()
	clear(to)
	for col := range global.Cols() {
		copy(to[col*rows+col/local.Cols()*local.Rows():], column(local, col%local.Cols()))
		copy(to[(col+1)*rows-global.Rows():], column(global, col))
	}
}

// pivotOn eliminates a column from those after it, which lose a row. It fails
// if the column is zero.
func pivotOn(to, from []byte, rows, col int) bool {
	pivot, top := from[col*rows:][:rows], 0
	for pivot[top] == 0 {
		if top++; top == rows {
			return false
		}
	}
	if rows == 1 {
		return true
	}
	inverse := gf.Inv(pivot[top])
	for from, to = from[(col+1)*rows:], to[(col+1)*(rows-1):]; len(from) > 0; from, to = from[rows:], to[rows-1:] {
		factor := gf.Mul(inverse, from[top])
		for i := range top {
			to[i] = from[i]
		}
		for i := top + 1; i < rows; i++ {
			to[i-1] = from[i] ^ gf.Mul(factor, pivot[i])
		}
	}
	return true
}
