package codec

import (
	"slices"

	"github.com/pmdsfs/pmdsfs/gf"
)

// A system is a set of checks on some planes of a stripe.
type system struct {
	checks gf.Matrix
	planes []int         // for each column
	sums   map[int][]int // the planes that a helper adds to a column's own
}

// A solution computes the wanted planes of a system from some of the others:
//
//	outputs = direct · inputs
//
// It keeps the checks that this comes from, since they are much sparser.
type solution struct {
	inputs, outputs []int // planes
	direct          gf.Matrix
	// checks has columns for the outputs, the planes that cancel out, and the inputs.
	checks gf.Matrix
	sums   map[int][]int
	cost   cost
}

// A cost counts planes: those sent, read, and fed to the kernels, in order of weight.
type cost struct{ sent, read, used int }

func (c cost) plus(d cost) cost { return cost{c.sent + d.sent, c.read + d.read, c.used + d.used} }

func (c cost) below(d cost) bool {
	return slices.Compare([]int{c.sent, c.read, c.used}, []int{d.sent, d.read, d.used}) < 0
}

// cheaper returns the cheaper solution, a in a tie. Either may be nil.
func cheaper(a, b *solution) *solution {
	if a == nil || b != nil && b.cost.below(a.cost) {
		return b
	}
	return a
}

// solve returns nil unless the system determines all its wanted planes.
func (p *planner) solve(sys system) *solution {
	order, unknowns := p.eliminationOrder(sys.planes)
	checks := sys.checks.Rows()
	reduced := gf.NewMatrix(checks, len(order)+checks)
	for i := range checks {
		row, check := reduced.Row(i), sys.checks.Row(i)
		for at, col := range order {
			row[at] = check[col]
		}
		row[len(order)+i] = 1
	}

	s := &solution{sums: sys.sums}
	var solved []int // the row of reduced for each output
	pivots := reduced.Reduce(len(order))
	for i, at := range pivots {
		row, plane := reduced.Row(i), sys.planes[order[at]]
		row[at] = 0 // what remains is the other side of the equation
		if p.states[plane] == wanted && slices.Max(row[:unknowns]) == 0 {
			solved, s.outputs = append(solved, i), append(s.outputs, plane)
		}
	}
	if len(solved) < p.countWanted(sys.planes) {
		return nil
	}

	inputs := usedColumns(reduced, solved, unknowns, len(order))
	slices.Reverse(inputs) // which leaves little to sort
	slices.SortFunc(inputs, func(a, b int) int { return order[a] - order[b] })
	s.direct, s.inputs = submatrix(reduced, solved, inputs), pick(sys.planes, pick(order, inputs))

	// A column that is neither a pivot nor an input cancels out of every output
	// whatever it holds, so it may as well hold zeros and be left out.
	columns := pick(pivots, solved)
	for i, at := range pivots {
		if !slices.Contains(solved, i) {
			columns = append(columns, at)
		}
	}
	needed := usedColumns(reduced, solved, len(order), reduced.Cols())
	for i := range needed {
		needed[i] -= len(order)
	}
	s.checks = submatrix(sys.checks, needed, pick(order, append(columns, inputs...)))
	s.cost = p.costOf(s)
	return s
}

// eliminationOrder lists the columns with the unknown ones first. Each check
// that they leave over removes one more plane from the solution, so those that
// would have to be read come next: from the end, where the parities are.
func (p *planner) eliminationOrder(planes []int) (order []int, unknowns int) {
	order = make([]int, 0, len(planes))
	for col, plane := range planes {
		if p.states[plane].unknown() {
			order = append(order, col)
		}
	}
	unknowns = len(order)
	for _, state := range [...]state{onDisk, inMemory} {
		for col, plane := range slices.Backward(planes) {
			if p.states[plane] == state {
				order = append(order, col)
			}
		}
	}
	return order, unknowns
}

func (p *planner) costOf(s *solution) cost {
	c := cost{used: len(s.inputs)}
	for _, plane := range s.inputs {
		if p.states[plane] == onDisk {
			c.sent++
			c.read += 1 + len(s.sums[plane])
		}
	}
	return c
}

// usedColumns lists the columns in [from, to) that aren't zero in all the rows.
func usedColumns(m gf.Matrix, rows []int, from, to int) []int {
	used := make([]byte, to-from)
	for _, i := range rows {
		for j, c := range m.Row(i)[from:to] {
			used[j] |= c
		}
	}
	cols := make([]int, 0, len(used))
	for j, c := range used {
		if c != 0 {
			cols = append(cols, from+j)
		}
	}
	return cols
}

func submatrix(m gf.Matrix, rows, cols []int) gf.Matrix {
	sub := gf.NewMatrix(len(rows), len(cols))
	for i, row := range rows {
		from, to := m.Row(row), sub.Row(i)
		for j, col := range cols {
			to[j] = from[col]
		}
	}
	return sub
}
