package codec

import (
	"bytes"
	"sync"

	"github.com/pmdsfs/pmdsfs/gf"
)

const (
	scratchBytes = 256 << 10
	maxTile      = 32 << 10 // smaller tiles would fit a faster cache, but cut the prefetched streams short
	tileAlign    = 64
	// Planes tend to be aligned alike, and so compete for the same sets of the
	// cache. Scratch tiles keep out of their way.
	scratchSkew = 9 * tileAlign

	// Each unknown plane of a layer makes at most two formulas.
	maxValues = 2 * cubicDegree * maxChunks
)

// A program runs all its steps on one tile of the planes before the next, so
// that what one step writes is still in the cache when another reads it.
type program struct {
	steps    []step
	operands int // the most that a step has
	scratch  int // the number of scratch tiles
	work     int // an estimate of its time
}

// A step is one call of a kernel. An operand is a plane's index, or ^i for scratch tile i.
type step struct {
	matrix   gf.Matrix
	dst, src []int
	add      []bool
}

// The work of a kernel for each vector, in instructions of AVX2 or NEON.
const (
	addWork      = 1
	multiplyWork = 5
	inputWork    = 4
	outputWork   = 4
)

func termWork(c byte) int {
	switch c {
	case 0:
		return 0
	case 1:
		return addWork
	default:
		return multiplyWork
	}
}

func rowWork(row []byte) int {
	ones := count(row, 1)
	return addWork*ones + multiplyWork*(len(row)-count(row, 0)-ones)
}

func count(row []byte, c byte) int { return bytes.Count(row, []byte{c}) }

func (p *program) run(w *workspace, planes [][]byte, size int) {
	stride := min(maxTile+scratchSkew, scratchBytes/max(p.scratch, 1)&^(tileAlign-1))
	tile := min(maxTile, stride)
	for from := 0; from < size; from += tile {
		to := min(from+tile, size)
		for i := range p.steps {
			s := &p.steps[i]
			dst, src := w.operands[:len(s.dst)], w.operands[len(s.dst):][:len(s.src)]
			w.cut(dst, s.dst, planes, from, to, stride)
			w.cut(src, s.src, planes, from, to, stride)
			s.matrix.Apply(dst, src, s.add)
		}
	}
	clear(w.operands[:p.operands])
}

// cut fills buffers with one tile of each operand.
func (w *workspace) cut(buffers [][]byte, operands []int, planes [][]byte, from, to, stride int) {
	for i, operand := range operands {
		if operand >= 0 {
			buffers[i] = planes[operand][from:to]
		} else {
			buffers[i] = w.scratch[^operand*stride:][:to-from]
		}
	}
}

// A workspace is the memory that one Run needs.
type workspace struct {
	scratch  []byte
	operands [maxValues + maxStreams][]byte
}

var workspaces = sync.Pool{New: func() any { return &workspace{scratch: make([]byte, scratchBytes)} }}

func acquireWorkspace() *workspace {
	w, _ := workspaces.Get().(*workspace)
	return w
}

func (w *workspace) release() { workspaces.Put(w) }
