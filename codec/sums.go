package codec

import (
	"slices"

	"github.com/pmdsfs/pmdsfs/gf"
)

// preferSums replaces a group's solutions, one bundle of layers at a time, by
// the repair by sums wherever that is cheaper.
func (p *planner) preferSums(group int, byLayer map[int]*solution) {
	if !slices.Contains(p.summers[group*p.Width:][:p.Width], true) {
		return
	}
	tried := make([]bool, p.planes/p.depth)
	for _, layer := range p.layers {
		if byLayer[layer] == nil || tried[layer] {
			continue
		}
		bundle := p.code.bundle(byLayer[layer].outputs[0]/p.planes%p.Width, layer)
		if len(bundle) < 2 || slices.ContainsFunc(bundle, func(l int) bool { return tried[l] }) {
			continue
		}
		var apart cost
		outputs := 0
		for _, l := range bundle {
			tried[l] = true
			if s := byLayer[l]; s != nil {
				apart = apart.plus(s.cost)
				outputs += len(s.outputs)
			}
		}
		// It has more outputs if the global checks already solve one of the layers.
		if s := p.solve(p.summedSystem(group, bundle)); s != nil && len(s.outputs) == outputs && s.cost.below(apart) {
			for _, l := range bundle {
				delete(byLayer, l)
			}
			byLayer[layer] = s
		}
	}
}

// summedSystem adds up the local checks of a bundle of layers. Planes of one
// helper that then have the same coefficients become one column, their sum.
func (p *planner) summedSystem(group int, bundle []int) system {
	locals := make([]gf.Matrix, len(bundle))
	for i, layer := range bundle {
		locals[i] = p.code.local(layer)
	}
	sys := system{sums: map[int][]int{}}
	var columns []string
	for j := range p.Width {
		position := group*p.Width + j
		sumWith := map[string]int{} // the first plane that has these coefficients
		for i, layer := range bundle {
			for d, plane := range p.layerPlanes(layer, position, 1) {
				coefficients := column(locals[i], j*p.depth+d)
				if p.summers[position] && p.states[plane] == onDisk {
					if first, ok := sumWith[coefficients]; ok {
						sys.sums[first] = append(sys.sums[first], plane)
						continue
					}
					sumWith[coefficients] = plane
				}
				sys.planes, columns = append(sys.planes, plane), append(columns, coefficients)
			}
		}
	}
	sys.checks = gf.NewMatrix(locals[0].Rows(), len(columns))
	for col, coefficients := range columns {
		for row := range len(coefficients) {
			sys.checks.Row(row)[col] = coefficients[row]
		}
	}
	return sys
}

// column returns a column of a matrix in a form that can key a map.
func column(m gf.Matrix, col int) string {
	elements := make([]byte, m.Rows())
	for i := range elements {
		elements[i] = m.Row(i)[col]
	}
	return string(elements)
}
