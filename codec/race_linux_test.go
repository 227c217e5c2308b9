package codec

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/cpuid/v2"
	"github.com/klauspost/reedsolomon"
	"golang.org/x/sys/unix"

	"github.com/pmdsfs/pmdsfs/gf"
)

const raceChunkBytes = 2 << 20

// BenchmarkRace runs this package and klauspost/reedsolomon in turns, on one
// core and the same buffers. docs/performance-codec.md explains the figures.
func BenchmarkRace(b *testing.B) {
	saved := cpuid.CPU
	defer func() { cpuid.CPU = saved }()
	b.Run(gf.Kernel(), raceShapes)
	if gf.Kernel() == "avx512-gfni" {
		cpuid.CPU.Disable(cpuid.GFNI)
		b.Run(gf.Kernel(), raceShapes)
	}
}

func raceShapes(b *testing.B) {
	for _, shape := range []Shape{
		accessShape(2, 8, 2), accessShape(2, 12, 2), accessShape(4, 15, 2),
		bandwidthShape(2, 8, 2, 2, 4), bandwidthShape(4, 15, 2, 2, 3),
		bandwidthShape(2, 12, 3, 2, 2), bandwidthShape(2, 8, 2, 3, 3),
	} {
		b.Run(benchName(shape), func(b *testing.B) {
			r := newRace(b, shape)
			b.Run("encode", r.encode)
			b.Run("encode-no-leopard", r.encodeMatrix)
			b.Run("repair", r.repair)
		})
	}
}

type race struct {
	*Codec
	chunks [][]byte // by position
	planes [][]byte
	shards [][]byte // the chunks as the peer wants them, data first
}

func newRace(b *testing.B, shape Shape) race {
	b.Helper()
	planeSize := raceChunkBytes / shape.Planes() &^ 63
	stripe := randomStripe(b, shape, planeSize)
	r := race{Codec: stripe.Codec, chunks: reedsolomon.AllocAligned(shape.Chunks(), planeSize*shape.Planes())}
	for _, chunk := range r.chunks {
		r.planes = slices.AppendSeq(r.planes, slices.Chunk(chunk, planeSize))
	}
	for i, plane := range stripe.planes {
		copy(r.planes[i], plane)
	}
	parities := slices.Clone(r.chunks)
	for i := range shape.Data() {
		r.shards, parities[shape.DataPosition(i)] = append(r.shards, r.chunks[shape.DataPosition(i)]), nil
	}
	r.shards = append(r.shards, slices.DeleteFunc(parities, func(chunk []byte) bool { return chunk == nil })...)
	return r
}

func (r race) encode(b *testing.B) {
	peer := r.fastestPeer(b, peerSettings(), encodePeer)
	compete(b, r.shape.Data()*len(r.chunks[0]), func() { r.Encode(r.planes) }, peer)
}

// encodeMatrix leaves out Leopard, which encodes wide stripes faster but is
// another code, and a slow one to repair.
func (r race) encodeMatrix(b *testing.B) {
	settings := peerSettings()
	maps.DeleteFunc(settings, func(name string, _ []reedsolomon.Option) bool { return strings.Contains(name, "Leopard") })
	peer := r.fastestPeer(b, settings, encodePeer)
	compete(b, r.shape.Data()*len(r.chunks[0]), func() { r.Encode(r.planes) }, peer)
}

func encodePeer(rs reedsolomon.Encoder, shards [][]byte) error { return rs.Encode(shards) }

// repair rebuilds chunks 0 and 1 in turn, since even and odd ones differ.
func (r race) repair(b *testing.B) {
	required, turn, ourTurn := make([]bool, r.shape.Chunks()), 0, 0
	peer := r.fastestPeer(b, peerSettings(), func(rs reedsolomon.Encoder, shards [][]byte) error {
		clear(required)
		required[turn], shards[turn] = true, shards[turn][:0]
		turn = 1 - turn
		return rs.ReconstructSome(shards, required)
	})
	requests := []Request{loseChunks(r.shape, 0), loseChunks(r.shape, 1)}
	ours := func() {
		plan, err := r.Plan(requests[ourTurn])
		if err != nil {
			b.Fatal(err)
		}
		plan.Run(r.planes)
		ourTurn = 1 - ourTurn
	}
	compete(b, len(r.chunks[0]), ours, peer)

	want := bytes.Clone(r.chunks[ourTurn])
	r.Encode(r.planes)
	clear(r.chunks[ourTurn])
	if ours(); !bytes.Equal(r.chunks[1-ourTurn], want) {
		b.Fatal("the repair is wrong")
	}
}

// fastestPeer tries the peer's kernels and algorithms, on whole chunks and on
// tiles of several sizes, and returns the fastest way to do a job.
func (r race) fastestPeer(b *testing.B, settings map[string][]reedsolomon.Option, job func(reedsolomon.Encoder, [][]byte) error) func() {
	b.Helper()
	runs := map[string]func(){}
	for name, options := range settings {
		rs, err := reedsolomon.New(r.shape.Data(), r.shape.Chunks()-r.shape.Data(), append(options, reedsolomon.WithMaxGoroutines(1))...)
		if err != nil {
			b.Fatal(err)
		}
		for _, tile := range []int{raceChunkBytes, 128 << 10, 32 << 10, 8 << 10} {
			runs[fmt.Sprintf("%s in tiles of %d KiB", name, tile>>10)] = r.inTiles(b, tile, func(shards [][]byte) error { return job(rs, shards) })
		}
	}
	// They take turns, so that a slow moment of the machine doesn't decide.
	seconds := map[string][]float64{}
	for range 5 {
		for name, run := range runs {
			seconds[name] = append(seconds[name], timed(run, 2))
		}
	}
	best := slices.MinFunc(slices.Collect(maps.Keys(runs)), func(a, b string) int {
		return cmp.Compare(median(seconds[a]), median(seconds[b]))
	})
	b.Log("Reed-Solomon: " + best)
	return runs[best]
}

func peerSettings() map[string][]reedsolomon.Option {
	noGFNI := []reedsolomon.Option{reedsolomon.WithGFNI(false), reedsolomon.WithAVXGFNI(false), reedsolomon.WithAVX512(false)}
	settings := map[string][]reedsolomon.Option{
		"no GFNI":          noGFNI,
		"no GFNI, Leopard": append([]reedsolomon.Option{reedsolomon.WithLeopardGF(true)}, noGFNI...),
	}
	if gf.Kernel() == "avx512-gfni" {
		settings["defaults"] = nil
		settings["GFNI on AVX2"] = []reedsolomon.Option{reedsolomon.WithGFNI(false)}
		settings["Leopard"] = []reedsolomon.Option{reedsolomon.WithLeopardGF(true)}
	}
	return settings
}

func (r race) inTiles(b *testing.B, tile int, job func([][]byte) error) func() {
	b.Helper()
	tiles := make([][]byte, len(r.shards))
	return func() {
		for from, size := 0, len(r.shards[0]); from < size; from += tile {
			for i, shard := range r.shards {
				tiles[i] = shard[from:min(from+tile, size)]
			}
			if err := job(tiles); err != nil {
				b.Fatal(err)
			}
		}
	}
}

// compete reports the median speed of each side and the median of their ratios.
func compete(b *testing.B, size int, ours, peer func()) {
	b.Helper()
	const runs = 4
	var ourSpeeds, peerSpeeds, ratios []float64
	for b.Loop() {
		our, their := timed(ours, runs), timed(peer, runs)
		ourSpeeds, peerSpeeds = append(ourSpeeds, float64(size)/our/1e9), append(peerSpeeds, float64(size)/their/1e9)
		ratios = append(ratios, their/our)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(ourSpeeds), "GB/s")
	b.ReportMetric(median(peerSpeeds), "RS-GB/s")
	b.ReportMetric(median(ratios), "×RS")
}

// timed returns the processor time of one run, which other processes disturb
// less than the clock. A first, untimed run evicts what the other side cached.
func timed(run func(), runs int) (seconds float64) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	run()
	start := threadSeconds()
	for range runs {
		run()
	}
	return (threadSeconds() - start) / float64(runs)
}

func threadSeconds() float64 {
	var t unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t); err != nil {
		panic(err)
	}
	return float64(t.Nano()) / 1e9
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}
