package codec

import (
	"bytes"
	"slices"
	"testing"
)

// Whole planes span several tiles, and short ranges take the plain Go kernel.
func TestRangesEncodeLikeWholePlanes(t *testing.T) {
	const size = 2*maxTile + 77
	for _, shape := range []Shape{accessShape(2, 8, 2), bandwidthShape(2, 4, 2, 3, 1)} {
		stripe := randomStripe(t, shape, size)
		for _, cut := range [][2]int{{0, 0}, {0, 63}, {1, 4097}, {maxTile - 9, maxTile + 9}, {size - 100, size}} {
			want := make([][]byte, len(stripe.planes))
			for i, plane := range stripe.planes {
				want[i] = plane[cut[0]:cut[1]]
			}
			got := slices.Clone(want)
			for _, plane := range encodeRequest(shape).Want {
				got[plane] = stale(cut[1] - cut[0])
			}
			if stripe.Encode(got); !slices.EqualFunc(got, want, bytes.Equal) {
				t.Errorf("%v: bytes %v encode differently by themselves", shape, cut)
			}
		}
		stripe.repair(t, loseChunks(shape, upTo(shape.Local+shape.Global)...))
	}
}

func TestRunPanicsBeforeWriting(t *testing.T) {
	shape := bandwidthShape(2, 6, 2, 2, 2)
	stripe := randomStripe(t, shape, 64)
	plan := stripe.repair(t, loseChunks(shape, 0))
	stripe.planes[0], stripe.planes[3] = stale(64), stale(63)
	defer func() {
		if recover() == nil || !bytes.Equal(stripe.planes[0], stale(64)) {
			t.Error("Run accepted planes of different lengths")
		}
	}()
	plan.Run(stripe.planes)
}

// The race detector makes sync.Pool drop a quarter of its items, which the
// average, being rounded down, hides. An allocation for each run would show.
func TestRunningAllocatesNothing(t *testing.T) {
	for _, shape := range variedShapes {
		stripe := randomStripe(t, shape, 256)
		plan := stripe.repair(t, loseChunks(shape, 0))
		for name, run := range map[string]func([][]byte){"Encode": stripe.Encode, "Run": plan.Run} {
			if n := testing.AllocsPerRun(100, func() { run(stripe.planes) }); n != 0 {
				t.Errorf("%v: %s allocates %v times", shape, name, n)
			}
		}
	}
}

// The speed of encoding rests on the count of multiplications, which a test can hold.
func TestEncodingIsSparse(t *testing.T) {
	for shape, most := range map[Shape]float64{
		accessShape(2, 8, 2): 4, accessShape(2, 12, 2): 3.5, accessShape(4, 15, 2): 3.3, bandwidthShape(2, 8, 2, 2, 4): 3.3,
	} {
		multiplications := 0
		for _, p := range randomStripe(t, shape, 0).encoder.programs {
			for _, s := range p.steps {
				for i := range s.dst {
					if !isPlain(s.matrix.Row(i)) {
						multiplications += len(s.src)
					}
				}
			}
		}
		if got := float64(multiplications) / float64(shape.Data()*shape.Planes()); got > most {
			t.Errorf("%v: %.2f multiplications for each byte, want at most %v", shape, got, most)
		}
	}
}

// A machine runs only some of the kernels, so steps keep to what gf tests of each.
func TestStepsKeepToTheKernelsContract(t *testing.T) {
	for _, shape := range append(validShapes(12, 3), variedShapes...) {
		stripe := randomStripe(t, shape, 0)
		worst := stripe.repair(t, loseChunks(shape, upTo(min(shape.Local+shape.Global, shape.Width))...))
		for _, p := range slices.Concat(stripe.encoder.programs, worst.programs) {
			written := map[int]bool{}
			for _, s := range p.steps {
				operands := slices.Sorted(slices.Values(slices.Concat(s.dst, s.src)))
				if len(s.src) > maxStreams || len(slices.Compact(operands)) != len(s.dst)+len(s.src) {
					t.Fatalf("%v: a step computes %v from %v", shape, s.dst, s.src)
				}
				for i, operand := range s.dst {
					if s.add[i] != written[operand] {
						t.Fatalf("%v: add is %v for operand %d", shape, s.add[i], operand)
					}
					written[operand] = true
				}
			}
		}
	}
}
