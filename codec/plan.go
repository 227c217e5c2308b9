package codec

import (
	"maps"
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
// in the place of its first plane. It takes the planes of the whole stripe, with
// a buffer for each wanted one. It writes to those only, and entries that it
// doesn't use may be nil. It allocates nothing, and panics before writing unless
// all planes that it uses have one length.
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
	plan, sums := &Plan{programs: make([]program, len(solutions))}, map[int][]int{}
	sent, used := make([][]int, p.Chunks()), 0 // by position
	for _, s := range solutions {
		used += len(s.inputs) + len(s.outputs)
	}
	plan.used = make([]int, 0, used)
	var c compiler
	for i, s := range solutions {
		plan.cost = plan.cost.plus(s.cost)
		plan.programs[i] = c.compile(s)
		plan.used = append(append(plan.used, s.inputs...), s.outputs...)
		for _, plane := range s.inputs {
			sent[plane/p.planes] = append(sent[plane/p.planes], plane%p.planes)
		}
		maps.Copy(sums, s.sums)
	}
	for position, planes := range sent {
		if len(planes) > 0 {
			plan.helpers = append(plan.helpers, p.helper(position, planes, sums))
		}
	}
	return plan
}

// helper describes a chunk by the planes that it sends, and by those of the
// stripe that are added to them.
func (p *planner) helper(position int, sent []int, sums map[int][]int) Helper {
	slices.Sort(sent)
	h, first := Helper{Position: position, Reads: slices.Compact(sent)}, position*p.planes
	if !slices.ContainsFunc(h.Reads, func(plane int) bool { return len(sums[first+plane]) > 0 }) {
		return h
	}
	for _, plane := range h.Reads {
		sum := []int{plane}
		for _, other := range sums[first+plane] {
			sum = append(sum, other-first)
		}
		h.Sums = append(h.Sums, sum)
	}
	h.Reads = slices.Concat(h.Sums...)
	slices.Sort(h.Reads)
	return h
}
