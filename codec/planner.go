package codec

import (
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/pmdsfs/pmdsfs/gf"
)

// ErrTooManyLost means that the surviving planes don't determine a wanted one.
var ErrTooManyLost = errors.New("too many planes are lost")

// A planner answers one request. It solves layer by layer and, where it can,
// group by group, so that its systems stay small however many symbols there are.
type planner struct {
	Shape
	code    construction
	views   []knownView
	planes  int // in a chunk
	depth   int // planes in a layer of a chunk
	states  []state
	summers []bool
	layers  []int // those with wanted planes, ascending
}

func newPlanner(c *Codec, r Request) (*planner, error) {
	states, err := r.states(c.shape)
	if err != nil {
		return nil, err
	}
	summers, err := r.summers(c.shape)
	if err != nil {
		return nil, err
	}
	p := &planner{
		Shape: c.shape, code: c.code, views: c.views,
		planes: c.shape.Planes(), depth: c.code.depth(), states: states, summers: summers,
	}
	for _, plane := range r.Want {
		p.layers = append(p.layers, plane%p.planes/p.depth)
	}
	slices.Sort(p.layers)
	p.layers = slices.Compact(p.layers)
	return p, nil
}

func (p *planner) solveStripe() ([]*solution, error) {
	byGroup := make([]map[int]*solution, p.Groups) // and then by layer
	for group := range byGroup {
		byGroup[group] = map[int]*solution{}
	}
	var solutions []*solution
	for _, layer := range p.layers {
		local := p.code.local(layer)
		if inGroups, ok := p.solveInGroups(layer, local); ok {
			for group, s := range inGroups {
				byGroup[group][layer] = s
			}
			continue
		}
		s := p.solveAcrossGroups(layer, local)
		if s == nil {
			return nil, fmt.Errorf("%w for %v", ErrTooManyLost, p.Shape)
		}
		solutions = append(solutions, s)
	}
	for group, byLayer := range byGroup {
		p.preferSums(group, byLayer)
		for _, layer := range p.layers {
			if s := byLayer[layer]; s != nil {
				solutions = append(solutions, s)
			}
		}
	}
	return solutions, nil
}

// solveInGroups returns a solution for each group that has wanted planes in the
// layer, unless one of them needs the others.
func (p *planner) solveInGroups(layer int, local gf.Matrix) (byGroup []*solution, ok bool) {
	groups := slices.Collect(slices.Chunk(p.layerPlanes(layer, 0, p.Chunks()), p.Width*p.depth))
	if slices.ContainsFunc(groups, func(planes []int) bool { return p.countWanted(planes) > local.Rows() }) {
		return nil, false
	}
	byGroup = make([]*solution, p.Groups)
	for group, planes := range groups {
		if p.countWanted(planes) == 0 {
			continue
		}
		var best *solution
		for checks := range p.usefulViews(local, planes) {
			best = cheaper(best, p.solve(system{checks: checks, planes: planes}))
		}
		if best == nil {
			return nil, false
		}
		if p.Groups == 1 && p.Global > 0 { // a lone group's global checks are its own
			best = cheaper(best, p.solveAcrossGroups(layer, local))
		}
		byGroup[group] = best
	}
	return byGroup, true
}

// solveAcrossGroups solves for all wanted planes of a layer at once.
func (p *planner) solveAcrossGroups(layer int, local gf.Matrix) (best *solution) {
	global, planes := p.code.global(layer), p.layerPlanes(layer, 0, p.Chunks())
	for checks, involved := range p.usefulViews(local, planes) {
		best = cheaper(best, p.solve(system{checks: p.stripeChecks(checks, global, involved), planes: planes}))
	}
	return best
}

// usefulViews yields the checks of each view that involves all that is wanted
// of these planes, with the planes of a layer that it involves.
func (p *planner) usefulViews(local gf.Matrix, planes []int) iter.Seq2[gf.Matrix, uint] {
	var needed uint
	for _, plane := range planes {
		if p.states[plane] == wanted {
			needed |= 1 << (plane % p.depth)
		}
	}
	return func(yield func(gf.Matrix, uint) bool) {
		for _, v := range p.views {
			if needed&^v.planes == 0 && !yield(v.of(local), v.planes) {
				return
			}
		}
	}
}

// stripeChecks repeats local checks for each group, and adds the global checks
// that involve no other planes of a chunk than they do.
func (p *planner) stripeChecks(local, global gf.Matrix, involved uint) gf.Matrix {
	var globals [][]byte
	for i := range global.Rows() {
		if planesInvolved(global.Row(i), p.depth)&^involved == 0 {
			globals = append(globals, global.Row(i))
		}
	}
	locals := p.Groups * local.Rows()
	checks := gf.NewMatrix(locals+len(globals), global.Cols())
	for i := range locals {
		copy(checks.Row(i)[i/local.Rows()*local.Cols():], local.Row(i%local.Rows()))
	}
	for i, row := range globals {
		copy(checks.Row(locals+i), row)
	}
	return checks
}

// layerPlanes lists a layer's planes in a run of chunks, as checks order them.
func (p *planner) layerPlanes(layer, firstPosition, chunks int) []int {
	planes := make([]int, 0, chunks*p.depth)
	for j := range chunks {
		for d := range p.depth {
			planes = append(planes, (firstPosition+j)*p.planes+layer*p.depth+d)
		}
	}
	return planes
}

func (p *planner) countWanted(planes []int) (n int) {
	for _, plane := range planes {
		if p.states[plane] == wanted {
			n++
		}
	}
	return n
}
