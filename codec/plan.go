package codec

import (
	"cmp"
	"slices"
)

// A Plan computes lost planes from those of its helpers.
type Plan struct {
	helpers  []Helper
	cost     cost
	used     []int // the planes that Run reads or writes
	programs []program
}

// A Helper is a chunk that a plan draws on. Its planes count from 0 within the chunk.
type Helper struct {
	Position int
	// Reads lists the planes needed of the chunk, ascending.
	Reads []int
	// Sums is nil if the helper sends what it reads. Otherwise it sends one
	// plane for each entry: the XOR of the planes listed, which may be just one.
	// Each of Reads is in exactly one entry, and a plane in memory is alone in its.
	Sums [][]int
}

// Helpers lists the chunks that the plan draws on, by ascending position, with
// the planes in memory that it uses. The result is shared: don't modify it.
func (p *Plan) Helpers() []Helper { return p.helpers }

// Cost returns how many planes the helpers read and how many they send, leaving
// out those that were in memory.
func (p *Plan) Cost() (read, sent int) { return p.cost.read, p.cost.sent }

// Run computes the wanted planes from what the helpers send, a sum being passed
// in the place of its first plane. It writes the wanted planes only, and entries
// that it doesn't use may be nil. It allocates nothing, and panics before
// writing unless all planes that it uses have one length.
func (p *Plan) Run(planes [][]byte) {
	if len(p.used) == 0 {
		return
	}
	size := len(planes[p.used[0]])
	for _, plane := range p.used {
		if len(planes[plane]) != size {
			panic("codec: the planes differ in length")
		}
	}
	w := acquireWorkspace()
	for i := range p.programs {
		p.programs[i].run(w, planes, size)
	}
	w.release()
}

func (p *planner) assemble(solutions []*solution) *Plan {
	plan := &Plan{}
	var sent [][]int
	for _, s := range solutions {
		plan.cost = plan.cost.plus(s.cost)
		plan.used = append(append(plan.used, s.inputs...), s.outputs...)
		plan.programs = append(plan.programs, compile(s))
		for _, plane := range s.inputs {
			sent = append(sent, append([]int{plane}, s.sums[plane]...))
		}
	}
	plan.helpers = p.helpers(sent)
	return plan
}

// helpers sorts sums of the stripe's planes by the chunk that sends them.
func (p *planner) helpers(sent [][]int) []Helper {
	slices.SortFunc(sent, func(a, b []int) int { return cmp.Compare(a[0], b[0]) })
	var helpers []Helper
	for _, sum := range sent {
		if position := sum[0] / p.planes; len(helpers) == 0 || helpers[len(helpers)-1].Position != position {
			helpers = append(helpers, Helper{Position: position})
		}
		for i := range sum {
			sum[i] %= p.planes
		}
		h := &helpers[len(helpers)-1]
		h.Reads, h.Sums = append(h.Reads, sum...), append(h.Sums, sum)
	}
	for i := range helpers {
		h := &helpers[i]
		slices.Sort(h.Reads)
		if len(h.Sums) == len(h.Reads) {
			h.Sums = nil
		}
	}
	return helpers
}
