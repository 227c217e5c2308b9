package meta

import (
	"math"
	"sync"
	"time"
)

// longestGathering is about what a commit takes on hard disks.
const longestGathering = 10 * time.Millisecond

// A gate is a lock that a waiter stops waiting for once its updates are durable, so that
// those who shared a commit don't queue behind the next one.
type gate struct {
	mu      sync.Mutex
	changed sync.Cond
	held    bool
	since   time.Time // when the holder set to work
	durable uint64    // how many updates are

	// These count syncs. They decide only when a commit starts, never what it covers.
	sharing, arrived int           // in the present commit, and since it began
	expected         int           // both together when the last commit ended
	expectedBy       time.Time     // nobody waits for them past this
	gathered         chan struct{} // not nil while the holder waits for them
}

func (g *gate) enter() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.take(math.MaxUint64)
}

// enterUnlessDurable is enter for a sync.
func (g *gate) enterUnlessDurable(updates uint64) (entered bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.durable >= updates {
		return false
	}
	if g.arrived++; g.gathered != nil && g.arrived >= g.expected {
		close(g.gathered)
		g.gathered = nil
	}
	if !g.take(updates) {
		return false
	}
	g.gather()
	g.sharing, g.arrived, g.since = g.arrived, 0, time.Now()
	return true
}

func (g *gate) take(updates uint64) bool {
	for g.held && g.durable < updates {
		g.changed.Wait()
	}
	if g.durable >= updates {
		return false
	}
	g.held, g.since = true, time.Now()
	return true
}

// gather gives those who shared the last commit as long as it took to come back. Busy
// writers would otherwise fall into two halves, each waiting out the other's commit.
func (g *gate) gather() {
	patience := time.Until(g.expectedBy)
	if g.arrived >= g.expected || patience <= 0 {
		return
	}
	gathered := make(chan struct{})
	g.gathered = gathered
	g.mu.Unlock()
	select {
	case <-gathered:
	case <-time.After(patience):
	}
	g.mu.Lock()
	g.gathered = nil
}

func (g *gate) acknowledge(updates uint64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.durable = updates
	g.expected, g.sharing = g.sharing+g.arrived, 0
	g.expectedBy = time.Now().Add(min(time.Since(g.since), longestGathering))
}

func (g *gate) leave() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.held = false
	g.changed.Broadcast()
}
