package codec

import (
	"sync"

	"github.com/pmdsfs/pmdsfs/gf"
)

const (
	scratchBytes = 256 << 10
	maxTile      = 4096
	tileAlign    = 256
)

// A program runs all its steps on one tile of the planes before the next, so
// that what one step writes is still in the cache when another reads it.
type program struct {
	steps   []step
	scratch int // the number of tiles for syndromes
}

// A step is one call of a kernel. An operand is a plane's index, or ^i for scratch tile i.
type step struct {
	matrix   gf.Matrix
	dst, src []int
	add      []bool
}

// work estimates the time that a program takes, in multiplications of a plane.
func (p *program) work() (n int) {
	for _, s := range p.steps {
		n += len(s.dst)*len(s.src) + len(s.src) + 2*len(s.dst)
	}
	return n
}

func (p *program) run(w *workspace, planes [][]byte, size int) {
	tile := min(maxTile, scratchBytes/max(p.scratch, 1)&^(tileAlign-1))
	for from := 0; from < size; from += tile {
		to := min(from+tile, size)
		for i := range p.steps {
			s := &p.steps[i]
			operands := w.operands[:0]
			for _, list := range [...][]int{s.dst, s.src} {
				for _, operand := range list {
					if operand >= 0 {
						operands = append(operands, planes[operand][from:to])
					} else {
						operands = append(operands, w.scratch[^operand*tile:][:to-from])
					}
				}
			}
			s.matrix.Apply(operands[:len(s.dst)], operands[len(s.dst):], s.add)
			clear(operands)
		}
	}
}

// A workspace is the memory that one Run needs.
type workspace struct {
	scratch  []byte
	operands [cubicDegree*maxChunks + maxStreams][]byte
}

var workspaces = sync.Pool{New: func() any { return &workspace{scratch: make([]byte, scratchBytes)} }}

func acquireWorkspace() *workspace {
	w, _ := workspaces.Get().(*workspace)
	return w
}

func (w *workspace) release() { workspaces.Put(w) }
