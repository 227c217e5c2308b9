package simulation

import (
	"flag"
	"fmt"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/pmdsfs/pmdsfs/internal/simdisk"
)

const mountsPerSeed = 40

var (
	crashes = flag.Int("crashes", 2000, "how many crashes to go through")
	from    = flag.Uint64("from", 0, "the first seed")
	seed    = flag.Int64("seed", -1, "the one seed to replay, with a trace")
)

func TestMain(m *testing.M) {
	debug.SetGCPercent(400) // the heap is small, and nearly all garbage
	m.Run()
}

// live runs one seed, and returns how many crashes it went through.
func live(t testing.TB, seed uint64, verbose bool, skip func(simdisk.Sync) bool) (int, error) {
	w, cleanUp := newWorld(t, seed, verbose)
	defer cleanUp()
	w.machine.SkipSyncs(skip)
	for mount := range mountsPerSeed {
		if err := w.mount(); err != nil {
			return w.crashes, fmt.Errorf("seed %d, mount %d: %w", seed, mount, err)
		}
	}
	return w.crashes, nil
}

// liveUntil runs seed after seed, up to a number of crashes or the first failure.
func liveUntil(t testing.TB, limit int, skip func(simdisk.Sync) bool) (total int, failure error) {
	var next atomic.Uint64
	var mu sync.Mutex
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for done := false; !done; {
				count, err := live(t, *from+next.Add(1)-1, false, skip)
				mu.Lock()
				if total += count; failure == nil {
					failure = err
				}
				done = total >= limit || failure != nil
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	return total, failure
}

func TestCrashes(t *testing.T) {
	if *seed >= 0 {
		if _, err := live(t, uint64(*seed), true, nil); err != nil {
			t.Fatal(err)
		}
		return
	}
	total, err := liveUntil(t, *crashes, nil)
	if err != nil {
		t.Fatalf("after %d crashes: %v", total, err)
	}
	t.Logf("%d crashes, and nothing lost", total)
}

func TestASeedReplays(t *testing.T) {
	var ops [2]int
	for i := range ops {
		w, cleanUp := newWorld(t, 3, false)
		for range mountsPerSeed {
			if err := w.mount(); err != nil {
				t.Fatal(err)
			}
		}
		ops[i] = w.machine.Ops()
		cleanUp()
	}
	if ops[0] != ops[1] {
		t.Fatalf("one seed took %d I/Os and then %d", ops[0], ops[1])
	}
}
