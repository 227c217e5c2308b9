package codec

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestInvalidShapesSayWhy(t *testing.T) {
	for shape, want := range map[Shape]string{
		{}:                                      "unknown code",
		accessShape(0, 8, 2):                    "at least 1 group",
		accessShape(2, 1, 2):                    "at least 2 chunks",
		accessShape(16, 16, 0):                  "at most 255 chunks",
		accessShape(math.MaxInt, 4, 0):          "at most 255 chunks",
		accessShape(2, 2, 0):                    "no room for data in a group",
		accessShape(2, 3, 2):                    "no room for data in 2×3",
		accessShape(2, 8, 3):                    "0 to 2 global",
		accessShape(2, 8, -1):                   "0 to 2 global",
		accessShape(6, 18, 2):                   "cosets for 5",
		{Access, 2, 8, 3, 2, 0}:                 "has 2 local",
		{Access, 2, 8, 2, 2, 1}:                 "no classes",
		bandwidthShape(2, 8, 0, 2, 1):           "at least 1 local",
		bandwidthShape(2, 8, 2, 4, 1):           "0 to 3 global",
		bandwidthShape(2, 8, 2, 2, 0):           "1 to 8 classes",
		bandwidthShape(2, 8, 2, 2, math.MaxInt): "1 to 8 classes",
		bandwidthShape(2, 30, 2, 2, 11):         "the most classes for 2 local parities is 10",
		bandwidthShape(1, 255, 2, 0, 1):         "256 field elements",
	} {
		if _, err := New(shape); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %q", shape, err, want)
		}
	}
}

// FuzzShape stands in for the shapes that a caller has stored: any that passes
// Validate keeps the promise.
func FuzzShape(f *testing.F) {
	f.Add(true, 2, 8, 2, 2, 0, uint64(0))
	f.Add(false, 3, 5, 2, 3, 2, uint64(1))
	f.Add(false, -1, 1<<30, 0, 9, 1<<20, uint64(2))
	f.Fuzz(func(t *testing.T, access bool, groups, width, local, global, classes int, seed uint64) {
		shape := Shape{Bandwidth, groups, width, local, global, classes}
		if access {
			shape.Code = Access
		}
		const quickPlanes = 1000
		if shape.Validate() == nil && shape.Chunks()*shape.Planes() <= quickPlanes {
			randomStripe(t, shape, 3).samplePromise(t, rand.New(rand.NewPCG(seed, 0)))
		}
	})
}
