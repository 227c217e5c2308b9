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
	spare           []byte // zeros, to replace the terms
	present         []int  // the unknowns that it has, until it is solved
	work            int    // of its terms
	pivot           int    // the unknown that it is solved for
}

func (eq *equation) addTerm(value int, factor byte) {
	eq.work -= termWork(eq.terms[value])
	eq.terms[value] ^= factor
	eq.work += termWork(eq.terms[value])
}

// An elimination solves a solution's checks again, this time for little work
// on the buffers. It is Gaussian elimination in which each addition of one
// equation to another is either done now, on the coefficients, or left for run
// time if that keeps the terms sparse. To encode 2×8 it takes about 4
// multiplications for each byte of data, where the direct form takes 6.
type elimination struct {
	inputs, outputs int
	formulas        []formula
	equations       []equation
	inColumn        []int // how many unsolved equations have each unknown
	trial           []byte

	rows    []byte // behind the equations
	present []int
}

// eliminate returns formulas that last until it is called again.
func (e *elimination) eliminate(s *solution) []formula {
	e.start(s)
	for i := range e.equations {
		e.choosePivot(e.equations[i:])
		e.forward(&e.equations[i], e.equations[i+1:])
	}
	for i := len(e.equations) - 1; i >= 0; i-- {
		e.backward(&e.equations[i], e.equations[:i])
	}
	return e.formulas
}

func (e *elimination) start(s *solution) {
	e.inputs, e.outputs, e.formulas = len(s.inputs), len(s.outputs), e.formulas[:0]
	n, unknowns := s.checks.Rows(), s.checks.Cols()-e.inputs
	// An equation makes at most one formula on the way down and one on the way
	// up, and the first of these takes its terms away.
	width := e.inputs + 2*n
	e.equations, e.inColumn, e.trial = zeroed(e.equations, n), zeroed(e.inColumn, unknowns), zeroed(e.trial, width)
	e.rows, e.present = zeroed(e.rows, n*(unknowns+2*width)), zeroed(e.present, n*unknowns)
	for i := range e.equations {
		eq, row := &e.equations[i], e.rows[i*(unknowns+2*width):][:unknowns+2*width]
		copy(row, s.checks.Row(i))
		eq.unknowns, eq.terms, eq.spare = row[:unknowns], row[unknowns:][:width], row[unknowns+width:]
		eq.present, eq.work = e.present[i*unknowns:][:0], rowWork(eq.terms)
		e.recount(eq)
	}
}

// zeroed returns n zero values, in buffer if they fit.
func zeroed[T any](buffer []T, n int) []T { return append(buffer[:0], make([]T, n)...) }

// recount notes which unknowns an equation has now.
func (e *elimination) recount(eq *equation) {
	e.discount(eq)
	for col, c := range eq.unknowns {
		if c != 0 {
			eq.present = append(eq.present, col)
			e.inColumn[col]++
		}
	}
}

func (e *elimination) discount(eq *equation) {
	for _, col := range eq.present {
		e.inColumn[col]--
	}
	eq.present = eq.present[:0]
}

// choosePivot moves the best equation to the front and sets its pivot. Plain
// sums go first, so that they stay plain, then what causes least fill (Markowitz).
func (e *elimination) choosePivot(equations []equation) {
	best, bestCol, bestRank := 0, 0, math.MaxInt
	for i := range equations {
		eq, penalty := &equations[i], 0
		if slices.ContainsFunc(eq.present, func(col int) bool { return eq.unknowns[col] != 1 }) || !isPlain(eq.terms) {
			penalty = len(equations) * len(e.inColumn) // more than any fill
		}
		if penalty >= bestRank {
			continue
		}
		for _, col := range eq.present {
			if rank := penalty + (len(eq.present)-1)*(e.inColumn[col]-1); rank < bestRank {
				best, bestCol, bestRank = i, col, rank
			}
		}
	}
	equations[0], equations[best] = equations[best], equations[0]
	equations[0].pivot = bestCol
	e.discount(&equations[0])
}

// normalize scales an equation so that its pivot is 1.
func (e *elimination) normalize(eq *equation) {
	factor := gf.Inv(eq.unknowns[eq.pivot])
	if factor == 1 {
		return
	}
	for _, side := range [...][]byte{eq.unknowns, eq.terms} {
		e.trial = append(e.trial[:0], side...)
		clear(side)
		gf.MulAdd(side, e.trial, factor)
	}
	eq.work = rowWork(eq.terms)
}

// forward removes an equation's pivot from those after it.
func (e *elimination) forward(eq *equation, later []equation) {
	// Scaling now saves a multiplication later, unless it spoils a sum.
	if count(eq.terms, 1) < 2 {
		e.normalize(eq)
	}
	inverse, value := gf.Inv(eq.unknowns[eq.pivot]), -1
	for i := range later {
		other := &later[i]
		factor := gf.Mul(other.unknowns[eq.pivot], inverse)
		if factor == 0 {
			continue
		}
		gf.MulAdd(other.unknowns, eq.unknowns, factor)
		e.recount(other)
		if e.fold(other, eq.terms, factor) {
			continue
		}
		if value < 0 {
			value = e.define(eq.terms, intermediate)
		}
		other.addTerm(value, factor)
	}
	if value >= 0 {
		eq.terms, eq.work = eq.spare, 0
		eq.addTerm(value, 1)
	}
}

// backward solves an equation for its pivot and substitutes that in those before it.
func (e *elimination) backward(eq *equation, earlier []equation) {
	e.normalize(eq)
	terms, output := eq.terms, intermediate
	if eq.pivot < e.outputs {
		output = eq.pivot
	}
	value := slices.Index(terms, 1)
	if value >= e.inputs && eq.work == addWork && e.formulas[value-e.inputs].output == intermediate {
		e.formulas[value-e.inputs].output = output // no need for a copy
	} else {
		value = e.define(terms, output)
	}
	for i := range earlier {
		other := &earlier[i]
		if factor := other.unknowns[eq.pivot]; factor != 0 && !e.fold(other, terms, factor) {
			other.addTerm(value, factor)
		}
	}
}

// fold adds factor·src to an equation's terms, unless one more term for the
// value of src is less work.
func (e *elimination) fold(eq *equation, src []byte, factor byte) bool {
	e.trial = append(e.trial[:0], eq.terms...)
	gf.MulAdd(e.trial, src, factor)
	work := rowWork(e.trial)
	if work > eq.work+termWork(factor)+inputWork {
		return false
	}
	copy(eq.terms, e.trial)
	eq.work = work
	return true
}

// define adds a formula and returns the term that stands for its value.
func (e *elimination) define(terms []byte, output int) int {
	e.formulas = append(e.formulas, formula{terms: terms, output: output})
	return e.inputs + len(e.formulas) - 1
}

// isPlain tells whether a row adds without multiplying.
func isPlain(row []byte) bool { return count(row, 0)+count(row, 1) == len(row) }
