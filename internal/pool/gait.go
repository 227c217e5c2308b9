package pool

import (
	"math"
	"slices"
	"time"
)

const (
	// A job rests so many times as long as a step takes: at first, at least and at most.
	firstRestFactor = 6
	minRestFactor   = 3
	maxRestFactor   = 24
	// The factor doubles at each stall, and halves in this time.
	restHalfLife = 4 * time.Second
	maxRest      = 2 * time.Second

	// A step has stalled if it takes so many times as long as it should, and longer than a busy CPU explains.
	stallFactor = 8
	minStall    = 10 * time.Millisecond

	// One step in so many is the smallest possible, to learn what a step costs whatever its size.
	// So are the first few, which also open files and make plans.
	probeEvery  = 16
	firstProbes = 3
)

// A gait is how a job walks beside programs. A read that meets a step waits for it, so a step
// should take no longer than such a read does: some blocks on flash, megabytes on a disk that seeks.
// A step that stalls has filled a queue or used up a throttle's budget, and then all reads wait.
type gait struct {
	bytes         float64 // of a step
	factor        float64
	taken         int
	steps, probes recent
}

func newGait() gait { return gait{factor: firstRestFactor} }

func (g *gait) probing() bool { return g.taken < firstProbes || g.taken%probeEvery == 0 }

// stride returns how many of some units the next step takes while programs read.
func (g *gait) stride(units int, bytes int64) int {
	if g.probing() {
		return 1
	}
	return max(min(int(g.bytes)/int(max(bytes, 1)), units), 1)
}

// rest learns from a step, and returns how long to rest after it.
func (g *gait) rest(took time.Duration, bytes int64, d demand) time.Duration {
	if !d.reading { // writes are buffered, and need only their share of the disks
		return min(minRestFactor*took, maxRest)
	}
	probe := g.probing()
	if g.taken++; probe {
		g.probes.add(took)
	} else {
		g.steps.add(took)
	}
	// Steps that cost mostly what the smallest does would waste the disks' time.
	target := max(d.readTime, g.probes.median()*3/2)
	usual := max(g.steps.median(), g.probes.median())
	switch {
	case probe:
		g.bytes = max(g.bytes, float64(bytes))
	case took > target:
		g.bytes *= 0.75
	default:
		g.bytes = max(g.bytes, 1.25*min(g.bytes, 2*float64(bytes))) // the last step of a stripe is short, and proves little
	}
	if took > max(stallFactor*max(target, usual), minStall) {
		g.factor = min(2*g.factor, maxRestFactor)
	}
	rest := min(max(time.Duration(g.factor*float64(min(took, usual))), minRestFactor*took), maxRest)
	g.factor = max(g.factor*math.Exp2(-float64(rest)/float64(restHalfLife)), minRestFactor)
	return rest
}

// recent holds the last few of some durations.
type recent struct {
	values [9]time.Duration
	count  int
}

func (r *recent) add(d time.Duration) {
	r.values[r.count%len(r.values)] = d
	r.count++
}

func (r *recent) median() time.Duration {
	values, count := r.values, min(r.count, len(r.values))
	slices.Sort(values[:count])
	return values[max(count-1, 0)/2]
}
