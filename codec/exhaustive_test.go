//go:build exhaustive

package codec

import (
	"fmt"
	"testing"
)

// TestPromiseOfEveryShape takes too long for every run: see `make test-codes`.
func TestPromiseOfEveryShape(t *testing.T) {
	for chunks := 2; chunks <= 16; chunks++ {
		for _, shape := range validShapes(chunks, 6) {
			t.Run(fmt.Sprintf("%d/%v", chunks, shape), func(t *testing.T) {
				t.Parallel()
				checkPromise(t, shape)
			})
		}
	}
}
