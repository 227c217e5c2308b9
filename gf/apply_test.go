package gf

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"slices"
	"testing"

	"github.com/klauspost/cpuid/v2"
)

// eachKernel calls f with every kernel that this machine can run.
func eachKernel(f func(name string)) {
	saved := cpuid.CPU
	defer func() { cpuid.CPU = saved }()
	f(Kernel())
	for _, feature := range []cpuid.FeatureID{cpuid.GFNI, cpuid.AVX2} {
		before := Kernel()
		if cpuid.CPU.Disable(feature); Kernel() != before {
			f(Kernel())
		}
	}
}

func TestKernelFollowsTheProcessor(t *testing.T) {
	var got, want []string
	eachKernel(func(name string) { got = append(got, name) })
	if cpuid.CPU.Supports(cpuid.AVX512BW, cpuid.GFNI) {
		want = append(want, "avx512-gfni")
	}
	if cpuid.CPU.Supports(cpuid.AVX2) {
		want = append(want, "avx2")
	}
	want = append(want, "go")
	if runtime.GOARCH == "arm64" {
		want = []string{"neon"}
	}
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-tags", Value: "purego"}) {
		want = []string{"go"}
	}
	if !slices.Equal(got, want) {
		t.Errorf("the kernels are %q, want %q", got, want)
	}
}

func randomBytes(rng *rand.Rand, n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(rng.UintN(256))
	}
	return b
}

// checkApply compares Apply with the definition on buffers at odd addresses,
// and checks that no other byte around them changes.
func checkApply(t *testing.T, rng *rand.Rand, rows, cols, size int) {
	t.Helper()
	m, add := Matrix{rows, cols, randomBytes(rng, rows*cols)}, make([]bool, rows)
	m.elements[rng.IntN(rows*cols)], m.elements[rng.IntN(rows*cols)] = 0, 1
	for i := range rng.IntN(2) * rng.IntN(rows+1) { // leading rows of ones take another path
		copy(m.Row(i), bytes.Repeat([]byte{1}, cols))
	}
	const gap = 64
	arena := randomBytes(rng, (rows+cols+1)*(size+gap))
	want := bytes.Clone(arena)
	buffers, wantBuffers := make([][]byte, rows+cols), make([][]byte, rows+cols)
	for i := range buffers {
		at := i*(size+gap) + rng.IntN(gap)
		buffers[i], wantBuffers[i] = arena[at:at+size], want[at:at+size]
	}
	for i := range rows {
		if add[i] = rng.IntN(2) == 0; !add[i] {
			clear(wantBuffers[i])
		}
		for j, c := range m.Row(i) {
			for k, b := range wantBuffers[rows+j] {
				wantBuffers[i][k] ^= Mul(c, b)
			}
		}
	}
	m.Apply(buffers[:rows], buffers[rows:], add)
	if !bytes.Equal(arena, want) {
		t.Fatalf("%s is wrong for %d×%d on %d bytes, add %v", Kernel(), rows, cols, size, add)
	}
}

func TestApplyAtEveryLength(t *testing.T) {
	eachKernel(func(string) {
		rng := rand.New(rand.NewPCG(1, 0))
		for size := range 600 {
			checkApply(t, rng, 1+rng.IntN(7), 1+rng.IntN(4), size)
		}
		checkApply(t, rng, 5, 3, 1<<16+1)
	})
}

func TestApplyWithEverySizeOfMatrix(t *testing.T) {
	eachKernel(func(string) {
		rng := rand.New(rand.NewPCG(2, 0))
		for rows := 1; rows <= 13; rows++ {
			for _, cols := range slices.Repeat([]int{1, 2, 3, 4, 5, 6, 7, 8, 9, 33}, 3) {
				checkApply(t, rng, rows, cols, 512+64+rng.IntN(64))
			}
		}
	})
}

func TestApplyFormsEveryProduct(t *testing.T) {
	m, src, dst := NewMatrix(256, 1), make([]byte, 256), make([][]byte, 256)
	for i := range src {
		m.Row(i)[0], src[i] = byte(i), byte(i)
	}
	eachKernel(func(name string) {
		for i := range dst {
			dst[i] = bytes.Clone(src)
		}
		m.Apply(dst, [][]byte{src}, nil)
		for i := range dst {
			if !bytes.Equal(dst[i], products[i][:]) {
				t.Fatalf("%s multiplies by %d wrongly", name, i)
			}
		}
	})
}

func TestMulAddAtEveryLength(t *testing.T) {
	eachKernel(func(name string) {
		rng := rand.New(rand.NewPCG(4, 0))
		for size := range 600 {
			c, from := byte(size), rng.IntN(64)
			src, arena := randomBytes(rng, size+3)[3:], randomBytes(rng, size+128)
			want := bytes.Clone(arena)
			for i, b := range src {
				want[from+i] ^= Mul(c, b)
			}
			if MulAdd(arena[from:][:size], src, c); !bytes.Equal(arena, want) {
				t.Fatalf("%s is wrong on %d bytes", name, size)
			}
		}
	})
	if !panics(func() { MulAdd(make([]byte, 8), make([]byte, 16), 2) }) {
		t.Error("MulAdd accepted buffers of different lengths")
	}
}

func TestApplyRefusesWrongBuffers(t *testing.T) {
	long, short := make([]byte, 128), make([]byte, 127)
	for name, c := range map[string]struct {
		dst, src [][]byte
		add      []bool
	}{
		"short output": {[][]byte{short}, [][]byte{long, long}, []bool{false}},
		"short input":  {[][]byte{long}, [][]byte{long, short}, []bool{false}},
		"few inputs":   {[][]byte{long}, [][]byte{long}, []bool{false}},
		"no output":    {nil, [][]byte{long, long}, []bool{false}},
		"long add":     {[][]byte{long}, [][]byte{long, long}, []bool{false, false}},
	} {
		if !panics(func() { NewMatrix(1, 2).Apply(c.dst, c.src, c.add) }) {
			t.Errorf("%s: no panic", name)
		}
	}
}

func panics(f func()) (did bool) {
	defer func() { did = recover() != nil }()
	f()
	return false
}

func BenchmarkApply(b *testing.B) {
	const rows, cols, size = 4, 6, 2048
	rng := rand.New(rand.NewPCG(3, 0))
	m, add := Matrix{rows, cols, randomBytes(rng, rows*cols)}, make([]bool, rows)
	buffers := slices.Collect(slices.Chunk(randomBytes(rng, (rows+cols)*size), size))
	eachKernel(func(name string) {
		b.Run(fmt.Sprintf("%s/%dx%d", name, rows, cols), func(b *testing.B) {
			b.SetBytes(cols * size)
			for b.Loop() {
				m.Apply(buffers[:rows], buffers[rows:], add)
			}
		})
	})
}
