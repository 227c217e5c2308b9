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
	views   []view
	planes  int // in a chunk
	depth   int // planes in a layer of a chunk
	states  []state
	summers []bool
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
	return &planner{
		Shape: c.shape, code: c.code, views: c.code.views(),
		planes: c.shape.Planes(), depth: c.code.depth(), states: states, summers: summers,
	}, nil
}

func (p *planner) solveStripe() ([]*solution, error) {
	layers := p.planes / p.depth
	local := make([][]*solution, p.Groups) // by group and layer
	for group := range local {
		local[group] = make([]*solution, layers)
	}
	var solutions []*solution
	for layer := range layers {
		if byGroup, ok := p.solveInGroups(layer); ok {
			for group, s := range byGroup {
				local[group][layer] = s
			}
			continue
		}
		s := p.solveAcrossGroups(layer)
		if s == nil {
			return nil, fmt.Errorf("%w for %v", ErrTooManyLost, p.Shape)
		}
		solutions = append(solutions, s)
	}
	for group, byLayer := range local {
		p.preferSums(group, byLayer)
		solutions = append(solutions, byLayer...)
	}
	return slices.DeleteFunc(solutions, func(s *solution) bool { return s == nil }), nil
}

// solveInGroups returns a solution for each group that has wanted planes in the
// layer, unless one of them needs the others.
func (p *planner) solveInGroups(layer int) (byGroup []*solution, ok bool) {
	byGroup = make([]*solution, p.Groups)
	for group := range byGroup {
		planes := p.layerPlanes(layer, group*p.Width, p.Width)
		if p.countWanted(planes) == 0 {
			continue
		}
		local := p.code.local(layer)
		var best *solution
		for checks := range p.usefulViews(local, planes) {
			best = cheaper(best, p.solve(system{checks: checks, planes: planes}))
		}
		if p.Groups == 1 && p.Global > 0 { // a lone group's global checks are its own
			best = cheaper(best, p.solveAcrossGroups(layer))
		}
		if best == nil {
			return nil, false
		}
		byGroup[group] = best
	}
	return byGroup, true
}

// solveAcrossGroups solves for all wanted planes of a layer at once.
func (p *planner) solveAcrossGroups(layer int) (best *solution) {
	local, global := p.code.local(layer), p.code.global(layer)
	planes := p.layerPlanes(layer, 0, p.Chunks())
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
			checks, involved := v.of(local), uint(0)
			for i := range checks.Rows() {
				involved |= p.planesInvolved(checks.Row(i))
			}
			if needed&^involved == 0 && !yield(checks, involved) {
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
		if p.planesInvolved(global.Row(i))&^involved == 0 {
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

// planesInvolved has a bit for each plane of a layer that a check involves.
func (p *planner) planesInvolved(check []byte) (set uint) {
	for plane := range p.depth {
		for col := plane; col < len(check); col += p.depth {
			if check[col] != 0 {
				set |= 1 << plane
				break
			}
		}
	}
	return set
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
