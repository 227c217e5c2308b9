package meta

import (
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

const (
	gateCommit = 5 * time.Millisecond
	gatePause  = time.Millisecond
)

// syncThroughGate has writers sync so many times each, on the bubble's clock.
func syncThroughGate(t *testing.T, rounds ...int) (commits int, took time.Duration) {
	synctest.Test(t, func(t *testing.T) {
		var (
			g                gate
			updates, durable atomic.Uint64
			writers          sync.WaitGroup
		)
		g.changed.L = &g.mu
		start := time.Now()
		for i, count := range rounds {
			writers.Go(func() {
				for range count {
					time.Sleep(gatePause + time.Duration(i)*time.Microsecond)
					mine := updates.Add(1)
					if g.enterUnlessDurable(mine) {
						covered := updates.Load()
						time.Sleep(gateCommit)
						commits++
						durable.Store(covered)
						g.acknowledge(covered)
						g.leave()
					}
					if durable.Load() < mine {
						t.Errorf("a sync returned before update %d was durable", mine)
					}
				}
			})
		}
		writers.Wait()
		took = time.Since(start)
	})
	return commits, took
}

func TestBusyWritersShareEveryCommit(t *testing.T) {
	if commits, _ := syncThroughGate(t, 50, 50, 50, 50, 50, 50); commits != 51 {
		t.Errorf("50 rounds took %d commits", commits)
	}
}

func TestALoneWriterWaitsForNobody(t *testing.T) {
	const alone = 50 * (gatePause + gateCommit)
	if _, took := syncThroughGate(t, 50); took != alone {
		t.Errorf("50 syncs took %v, not %v", took, alone)
	}
	if _, took := syncThroughGate(t, 50, 1); took > alone+2*gateCommit {
		t.Errorf("beside a writer that left they took %v", took)
	}
}
