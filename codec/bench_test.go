package codec

import (
	"fmt"
	"testing"
)

func benchName(s Shape) string {
	if s.Code == Access {
		return fmt.Sprintf("access-%dx%d", s.Groups, s.Width)
	}
	return fmt.Sprintf("bandwidth-%dx%d-r%d-s%d-l%d", s.Groups, s.Width, s.Local, s.Global, s.Symbols())
}

// BenchmarkTile works on short planes that stay in the cache, as a caller does
// who checksums each tile next.
func BenchmarkTile(b *testing.B) {
	for _, shape := range []Shape{accessShape(2, 8, 2), accessShape(4, 15, 2)} {
		for _, size := range []int{512, 16 << 10, 64 << 10} {
			stripe, name := randomStripe(b, shape, size), fmt.Sprintf("%s/%dB/", benchName(shape), size)
			run := func(job string, plan *Plan, chunks int) {
				b.Run(name+job, func(b *testing.B) {
					b.ReportAllocs()
					b.SetBytes(int64(chunks * shape.Planes() * size))
					for b.Loop() {
						plan.Run(stripe.planes)
					}
				})
			}
			run("encode", stripe.encoder, shape.Data())
			run("repair", stripe.repair(b, loseChunks(shape, 0)), 1)
			run("decode", stripe.repair(b, loseChunks(shape, upTo(shape.Local+shape.Global)...)), shape.Data())
		}
	}
}

func BenchmarkPlan(b *testing.B) {
	for _, shape := range []Shape{
		accessShape(2, 8, 2), accessShape(4, 15, 2),
		bandwidthShape(2, 10, 2, 2, 10), bandwidthShape(2, 30, 2, 2, 10), bandwidthShape(5, 30, 2, 3, 10),
	} {
		c, err := New(shape)
		if err != nil {
			b.Fatal(err)
		}
		read := Request{Lost: planesOf(shape, 2), Want: planesOf(shape, 2)[:1], Have: planesOf(shape, 0, 1)}
		sums := Request{Want: planesOf(shape, 0), CanSum: upTo(shape.Chunks())}
		worst := loseChunks(shape, upTo(shape.Local+shape.Global)...)
		run := func(job string, plan func(Request) (*Plan, error), r Request) {
			b.Run(benchName(shape)+"/"+job, func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					if _, err := plan(r); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
		run("cached-read", c.Plan, read)
		run("read", c.plan, read)
		run("sums", c.plan, sums)
		run("worst", c.plan, worst)
		run("encoder", c.plan, encodeRequest(shape))
	}
}
