package codec

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
)

// excess is the left side of the promise: Σ max(0, e_i − r).
func excess(s Shape, lost []int) (sum int) {
	losses := make([]int, s.Groups)
	for _, position := range lost {
		if losses[position/s.Width]++; losses[position/s.Width] > s.Local {
			sum++
		}
	}
	return sum
}

// validShapes lists the shapes of a number of chunks with at most so many planes in a chunk.
func validShapes(chunks, planes int) (all []Shape) {
	for groups := 1; groups <= chunks; groups++ {
		if chunks%groups != 0 {
			continue
		}
		width := chunks / groups
		for global := range 4 {
			all = append(all, accessShape(groups, width, global))
			for local := 1; local < width; local++ {
				for classes := 1; classes <= width; classes++ {
					all = append(all, bandwidthShape(groups, width, local, global, classes))
				}
			}
		}
	}
	return slices.DeleteFunc(all, func(s Shape) bool { return s.Validate() != nil || s.Planes() > planes })
}

// checkPromise repairs every maximal pattern, and expects every pattern that is
// just past the promise to be refused.
func checkPromise(t *testing.T, shape Shape) {
	t.Helper()
	stripe, patterns := randomStripe(t, shape, 8), patternsOf(t, shape)
	for _, lost := range patterns.maximal {
		stripe.repair(t, loseChunks(shape, lost...))
	}
	for _, lost := range patterns.past {
		stripe.refuse(t, lost)
	}
}

func (s testStripe) refuse(t *testing.T, lost []int) {
	t.Helper()
	if _, err := s.Plan(loseChunks(s.shape, lost...)); !errors.Is(err, ErrTooManyLost) {
		t.Fatalf("%v without %v: got %v, want %v", s.shape, lost, err, ErrTooManyLost)
	}
}

// samplePromise is checkPromise for one random pattern of each kind.
func (s testStripe) samplePromise(t *testing.T, rng *rand.Rand) {
	t.Helper()
	var lost, rest []int
	for _, position := range rng.Perm(s.shape.Chunks()) {
		if excess(s.shape, append(lost, position)) <= s.shape.Global {
			lost = append(lost, position)
		} else {
			rest = append(rest, position)
		}
	}
	r := loseChunks(s.shape, lost...)
	s.repair(t, r)
	r.Want = planesOf(s.shape, lost[rng.IntN(len(lost))])
	s.repair(t, r)
	s.refuse(t, append(lost, rest[0]))
}

func TestPromiseOfSmallShapes(t *testing.T) {
	for chunks := 2; chunks <= 7; chunks++ {
		for _, shape := range validShapes(chunks, 6) {
			t.Run(shape.String(), func(t *testing.T) {
				t.Parallel()
				checkPromise(t, shape)
			})
		}
	}
}

func TestPromiseOfCommonShapes(t *testing.T) {
	for _, shape := range []Shape{
		accessShape(1, 11, 0), accessShape(2, 6, 2), accessShape(2, 8, 2), accessShape(3, 4, 2),
		bandwidthShape(2, 6, 2, 2, 2), bandwidthShape(2, 5, 3, 2, 1), bandwidthShape(3, 4, 1, 3, 1), bandwidthShape(2, 5, 2, 3, 1),
	} {
		t.Run(shape.String(), func(t *testing.T) {
			t.Parallel()
			checkPromise(t, shape)
		})
	}
}

func TestPromiseOfManySymbols(t *testing.T) {
	for _, shape := range []Shape{bandwidthShape(1, 10, 2, 2, 10), bandwidthShape(2, 5, 2, 3, 5), bandwidthShape(2, 6, 3, 2, 4)} {
		stripe, patterns := randomStripe(t, shape, 64), patternsOf(t, shape)
		stripe.checkSolvable(t, patterns.maximal)
		stripe.checkLayers(t, patterns, 1)
	}
}

func TestPromiseOfSampledShapes(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	shapes := []Shape{
		accessShape(3, 85, 2), accessShape(17, 15, 2), accessShape(85, 3, 2), accessShape(1, 255, 2), accessShape(15, 17, 2),
		bandwidthShape(2, 8, 2, 2, 8), bandwidthShape(5, 30, 2, 3, 2), bandwidthShape(51, 4, 1, 3, 1),
	}
	for chunks := 9; chunks <= 48; chunks++ {
		all := validShapes(chunks, 16)
		shapes = append(shapes, all[rng.IntN(len(all))], all[rng.IntN(len(all))])
	}
	for _, shape := range shapes {
		stripe := randomStripe(t, shape, 1+rng.IntN(200))
		stripe.samplePromise(t, rng)
	}
}

func TestMarginIsTheWorstCase(t *testing.T) {
	for _, shape := range validShapes(10, 3) {
		// margins[set] is found from the sets with one more chunk lost.
		margins := make([]int, 1<<shape.Chunks())
		for set := len(margins) - 1; set >= 0; set-- {
			lost := members(uint(set))
			if margins[set] = shape.Global - excess(shape, lost); margins[set] >= 0 {
				margins[set] = shape.Chunks()
				for _, next := range members(uint(len(margins) - 1 - set)) {
					margins[set] = min(margins[set], 1+margins[set|1<<next])
				}
			}
			if got := shape.Margin(slices.Concat(lost, lost)); got != margins[set] {
				t.Fatalf("%v without %v: the margin is %d, want %d", shape, lost, got, margins[set])
			}
		}
	}
}
