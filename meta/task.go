package meta

import (
	"math"
	"sync"

	"github.com/pmdsfs/pmdsfs/disks"
)

// A task is background work that runs on demand, one run at a time.
type task struct {
	scheduler disks.Scheduler
	run       func()

	mu                       sync.Mutex
	wanted, running, stopped bool
	done                     sync.WaitGroup
}

// start must be called with no lock held, since a serial scheduler runs the task at once.
func (t *task) start() {
	t.mu.Lock()
	t.wanted = true
	launch := !t.running && !t.stopped
	if launch {
		t.running = true
		t.done.Add(1)
	}
	t.mu.Unlock()
	if launch {
		t.scheduler.Go(func() {
			defer t.done.Done()
			for t.again() {
				t.run()
			}
		})
	}
}

func (t *task) again() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.running, t.wanted = t.wanted && !t.stopped, false
	return t.running
}

// stop waits for the present run, and allows no other.
func (t *task) stop() {
	t.mu.Lock()
	t.stopped = true
	t.mu.Unlock()
	t.done.Wait()
}

// A gate is a lock that a waiter stops waiting for once its updates are durable, so that
// those who shared a commit don't queue behind the next one.
type gate struct {
	mu      sync.Mutex
	changed sync.Cond
	held    bool
	durable uint64 // how many updates are
}

func (g *gate) enter() { g.enterUnlessDurable(math.MaxUint64) }

func (g *gate) enterUnlessDurable(updates uint64) (entered bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for g.held && g.durable < updates {
		g.changed.Wait()
	}
	if g.durable >= updates {
		return false
	}
	g.held = true
	return true
}

func (g *gate) acknowledge(updates uint64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.durable = updates
}

func (g *gate) leave() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.held = false
	g.changed.Broadcast()
}
