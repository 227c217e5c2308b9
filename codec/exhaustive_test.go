//go:build exhaustive

package codec

import (
	"fmt"
	"sync"
	"testing"
)

// wholeSymbols is the most symbols for which every pattern is repaired in each.
const wholeSymbols = 8

// TestPromiseOfEveryShape takes too long for every run: see `make test-codes`.
//
// Planning each symbol of each pattern would take hours. So all of them are
// shown to be solvable, and past wholeSymbols a pattern is repaired in one.
func TestPromiseOfEveryShape(t *testing.T) {
	var mu sync.Mutex
	var shapes, maximal, past, solvable, repaired int
	t.Cleanup(func() {
		fmt.Printf("%d shapes, %d maximal patterns with %d symbols solvable and %d repaired, %d patterns refused\n",
			shapes, maximal, solvable, repaired, past)
	})
	for chunks := 2; chunks <= 16; chunks++ {
		for _, shape := range validShapes(chunks, cubicDegree*maxSymbols) {
			t.Run(fmt.Sprintf("%d/%v", chunks, shape), func(t *testing.T) {
				t.Parallel()
				stripe, patterns := randomStripe(t, shape, 64), patternsOf(t, shape)
				layers := shape.Planes() / stripe.code.depth()
				each := layers
				if layers > wholeSymbols {
					each = 1
				}
				stripe.checkSolvable(t, patterns.maximal)
				stripe.checkLayers(t, patterns, each)

				mu.Lock()
				defer mu.Unlock()
				shapes++
				maximal += len(patterns.maximal)
				past += len(patterns.past)
				solvable += len(patterns.maximal) * shape.Symbols()
				repaired += len(patterns.maximal) * shape.Symbols() * each / layers
			})
		}
	}
}
