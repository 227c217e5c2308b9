package codec

import (
	"math"
	"slices"

	"github.com/pmdsfs/pmdsfs/gf"
)

// A formula gives a value as a sum of multiples. Its terms are a solution's
// inputs and then the values of earlier formulas.
type formula struct {
	terms  []byte
	output int // the index of the output that it is, or intermediate
}

const intermediate = -1

// An equation says Σ unknowns[i]·x_i = Σ terms[j]·known_j.
type equation struct {
	unknowns, terms []byte
	pivot           int // the unknown that it is solved for
}

func (eq equation) scale(factor byte) {
	if factor == 1 {
		return
	}
	for _, side := range [...][]byte{eq.unknowns, eq.terms} {
		for i, c := range side {
			side[i] = gf.Mul(factor, c)
		}
	}
}

// An elimination solves a solution's checks again, this time for little work
// on the buffers. It is Gaussian elimination in which each addition of one
// equation to another is either done now, on the coefficients, or left for run
// time if that keeps the terms sparse. To encode 2×8 it takes about 4
// multiplications for each byte of data, where the direct form takes 6.
type elimination struct {
	inputs, outputs int
	formulas        []formula
	trial           []byte
}

func eliminate(s *solution) []formula {
	unknowns := s.checks.Cols() - len(s.inputs)
	equations := make([]equation, s.checks.Rows())
	// An equation makes at most one formula on the way down and one on the way up.
	width := len(s.inputs) + 2*len(equations)
	for i := range equations {
		row := make([]byte, unknowns+width)
		copy(row, s.checks.Row(i))
		equations[i] = equation{unknowns: row[:unknowns], terms: row[unknowns:]}
	}
	e := elimination{inputs: len(s.inputs), outputs: len(s.outputs), trial: make([]byte, width)}
	for i := range equations {
		choosePivot(equations[i:])
		e.forward(&equations[i], equations[i+1:])
	}
	for i, eq := range slices.Backward(equations) {
		e.backward(eq, equations[:i])
	}
	return e.formulas
}

// choosePivot moves the best equation to the front and sets its pivot. Plain
// sums go first, so that they stay plain, then what causes least fill (Markowitz).
func choosePivot(equations []equation) {
	inColumn := make([]int, len(equations[0].unknowns))
	for _, eq := range equations {
		for col, c := range eq.unknowns {
			if c != 0 {
				inColumn[col]++
			}
		}
	}
	best, bestCol, bestRank := 0, 0, math.MaxInt
	for i, eq := range equations {
		inRow, penalty := len(eq.unknowns)-count(eq.unknowns, 0), 0
		if !isPlain(eq.unknowns) || !isPlain(eq.terms) {
			penalty = len(equations) * len(inColumn) // more than any fill
		}
		for col, c := range eq.unknowns {
			if c == 0 {
				continue
			}
			if rank := penalty + (inRow-1)*(inColumn[col]-1); rank < bestRank {
				best, bestCol, bestRank = i, col, rank
			}
		}
	}
	equations[0], equations[best] = equations[best], equations[0]
	equations[0].pivot = bestCol
}

// forward removes an equation's pivot from those after it.
func (e *elimination) forward(eq *equation, later []equation) {
	// Scaling now saves a multiplication later, unless it spoils a sum.
	if count(eq.terms, 1) < 2 {
		eq.scale(gf.Inv(eq.unknowns[eq.pivot]))
	}
	inverse, value := gf.Inv(eq.unknowns[eq.pivot]), -1
	for _, other := range later {
		factor := gf.Mul(other.unknowns[eq.pivot], inverse)
		if factor == 0 {
			continue
		}
		gf.MulAdd(other.unknowns, eq.unknowns, factor)
		if e.fold(other.terms, eq.terms, factor) {
			continue
		}
		if value < 0 {
			value = e.define(eq.terms, intermediate)
		}
		other.terms[value] = factor
	}
	if value >= 0 {
		eq.terms = make([]byte, len(eq.terms))
		eq.terms[value] = 1
	}
}

// backward solves an equation for its pivot and substitutes that in those before it.
func (e *elimination) backward(eq equation, earlier []equation) {
	eq.scale(gf.Inv(eq.unknowns[eq.pivot]))
	terms, output := eq.terms, intermediate
	if eq.pivot < e.outputs {
		output = eq.pivot
	}
	value := slices.Index(terms, 1)
	if value >= e.inputs && rowWork(terms) == addWork && e.formulas[value-e.inputs].output == intermediate {
		e.formulas[value-e.inputs].output = output // no need for a copy
	} else {
		value = e.define(terms, output)
	}
	for _, other := range earlier {
		if factor := other.unknowns[eq.pivot]; factor != 0 && !e.fold(other.terms, terms, factor) {
			other.terms[value] = factor
		}
	}
}

// fold adds factor·src to dst, unless one more term for the value of src is less work.
func (e *elimination) fold(dst, src []byte, factor byte) bool {
	copy(e.trial, dst)
	gf.MulAdd(e.trial, src, factor)
	if rowWork(e.trial) > rowWork(dst)+rowWork([]byte{factor})+inputWork {
		return false
	}
	copy(dst, e.trial)
	return true
}

// define adds a formula and returns the term that stands for its value.
func (e *elimination) define(terms []byte, output int) int {
	e.formulas = append(e.formulas, formula{terms: terms, output: output})
	return e.inputs + len(e.formulas) - 1
}

// isPlain tells whether a row adds without multiplying.
func isPlain(row []byte) bool { return count(row, 0)+count(row, 1) == len(row) }
