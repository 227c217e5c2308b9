package pool

import (
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pmdsfs/pmdsfs/internal/api"
	"github.com/pmdsfs/pmdsfs/stripe"
)

const (
	columnBytes   = 8 << 10
	stripeColumns = 256
)

// A walk is what three workers did on a model of some disks, by the fake clock.
type walk struct {
	rate            float64 // bytes a second
	steps           []time.Duration
	busy            float64 // the share of the time
	atOnce, largest int
}

func walkOn(t *testing.T, d demand, cost func(columns int) time.Duration) (w walk) {
	t.Helper()
	const lasting = time.Minute
	synctest.Test(t, func(t *testing.T) {
		var done atomic.Int64
		var mu sync.Mutex
		var workers sync.WaitGroup
		pc, began, running := newPacer(0, &done, func() demand { return d }), time.Now(), 0
		step := func(from, to int) {
			mu.Lock()
			took := cost(to - from)
			running++
			w.steps, w.atOnce, w.largest = append(w.steps, took), max(w.atOnce, running), max(w.largest, to-from)
			w.busy += took.Seconds()
			mu.Unlock()
			time.Sleep(took)
			mu.Lock()
			running--
			mu.Unlock()
		}
		for range repairsAtOnce {
			workers.Go(func() {
				for time.Since(began) < lasting {
					if err := pc.pace(t.Context(), stripeColumns, columnBytes, step); err != nil {
						t.Error(err)
					}
				}
			})
		}
		workers.Wait()
		w.rate, w.busy = float64(done.Load())/time.Since(began).Seconds(), w.busy/time.Since(began).Seconds()
	})
	return w
}

func (w walk) longerThan(d time.Duration) (count int) {
	for _, took := range w.steps {
		if took > d {
			count++
		}
	}
	return count
}

func flash(columns int) time.Duration {
	return 200*time.Microsecond + time.Duration(columns)*20*time.Microsecond
}

func spindle(columns int) time.Duration {
	return 12*time.Millisecond + time.Duration(columns)*40*time.Microsecond
}

func TestAJobOnAnIdlePoolTakesWholeStripesWithoutRest(t *testing.T) {
	if w := walkOn(t, demand{}, spindle); w.atOnce != repairsAtOnce || w.busy < 2.99 || w.longerThan(spindle(stripeColumns-1)) != len(w.steps) {
		t.Errorf("%d at once, busy for %.2f of the time", w.atOnce, w.busy)
	}
}

func TestStepsBesideReadersFitTheDisks(t *testing.T) {
	for name, cost := range map[string]func(int) time.Duration{"flash": flash, "spindle": spindle} {
		w := walkOn(t, demand{reading: true, readTime: cost(0)}, cost)
		alone := stripeColumns * columnBytes / cost(stripeColumns).Seconds()
		if w.atOnce != 1 || w.longerThan(2*cost(0)) > 0 || w.busy > 0.26 || w.rate < alone/20 {
			t.Errorf("%s: %d at once, of up to %d columns, busy for %.2f of the time, at %.2f of the speed",
				name, w.atOnce, w.largest, w.busy, w.rate/alone)
		}
	}
}

func TestAJobBesideWritersTakesWholeStripesAndRests(t *testing.T) {
	if w := walkOn(t, demand{writing: true}, spindle); w.atOnce != 1 || w.largest != stripeColumns || w.busy > 0.26 || w.busy < 0.24 {
		t.Errorf("%d at once, of up to %d columns, busy for %.2f of the time", w.atOnce, w.largest, w.busy)
	}
}

func TestAJobBesideReadersSeldomOverdrawsAThrottle(t *testing.T) {
	const period, budget = 100 * time.Millisecond, 150 // columns
	var start time.Time
	used := 0
	w := walkOn(t, demand{reading: true, readTime: flash(0)}, func(columns int) time.Duration {
		if now := time.Now().Truncate(period); !now.Equal(start) {
			start, used = now, 0
		}
		if used += columns; used > budget {
			return flash(columns) + time.Until(start.Add(period))
		}
		return flash(columns)
	})
	limit := budget * columnBytes / period.Seconds()
	if stalls := w.longerThan(minStall); stalls > 20 || w.rate < limit/2 {
		t.Errorf("%d stalls in 600 periods, at %.2f of the limit", stalls, w.rate/limit)
	}
}

func TestOnlyProgramsMakeAPoolBusy(t *testing.T) {
	withRig(t, oneBySix, func(r *rig) {
		r.write(mib)
		r.reopenByHand(func() {})
		_, err := r.Scrub(r.Context(), api.ScrubRequest{})
		r.ok(err)
		idle := r.demand()
		r.ok(r.read(0))
		reading := r.demand()
		time.Sleep(busyFor)
		if after := r.demand(); idle.any() || !reading.reading || reading.writing || after.any() {
			r.Errorf("%+v at first, %+v after a read, and %+v later", idle, reading, after)
		}
	})
}

func TestJobsInSmallStepsGetEveryByteRight(t *testing.T) {
	withRig(t, oneBySix, func(r *rig) {
		r.write(100)
		r.write(4 * mib)
		r.drives[0].Wipe()
		var reader sync.WaitGroup
		var finished atomic.Bool
		reader.Go(func() {
			for ; !finished.Load(); time.Sleep(busyFor / 4) {
				_ = r.read(0) // checked below
			}
		})
		_, err := r.Rebuild(r.Context(), api.RebuildRequest{})
		scrub, scrubErr := r.Scrub(r.Context(), api.ScrubRequest{})
		_, reshapeErr := r.Reshape(r.Context(), api.ReshapeRequest{Shape: oneByFour, Disks: r.paths(0, 1, 2, 3), Force: true})
		finished.Store(true)
		reader.Wait()
		if err != nil || scrubErr != nil || reshapeErr != nil || scrub.RepairedBlocks > 0 || len(scrub.Lost) > 0 {
			r.Fatal(err, scrubErr, reshapeErr, scrub)
		}
		r.survives(1, 2)
	})
}

func TestIdleCleaningStopsWhenProgramsCome(t *testing.T) {
	withRig(t, oneBySix, func(r *rig) {
		r.write(mib)
		r.reopenByHand(func() {})
		all := r.dataSegments(func(stripe.Info, victim) bool { return true })
		pace := r.whileIdle()
		r.ok(r.read(0))
		if more, err := r.cleanRound(r.Context(), all, pace); more || err != nil || r.store.Traffic().MovedBytes > 0 {
			r.Errorf("it moved %d bytes: %v", r.store.Traffic().MovedBytes, err)
		}
	})
}

func TestAResumedJobKeepsItsLimitUntilItIsDone(t *testing.T) {
	withRig(t, oneBySix, func(r *rig) {
		r.write(16 * mib)
		r.drives[0].Wipe()
		outcome := r.beginRebuild(100_000)
		r.within(time.Minute, "half is done", halfway)
		r.remount()
		_, _ = outcome() // it was cut short
		time.Sleep(5 * time.Second)
		if job := r.status().Job; job == nil || job.DoneBytes > 550_000 {
			r.Fatalf("after 5 s the job is %+v", job)
		}
		r.within(time.Minute, "it is done", atRest)
		r.remount()
		r.drives[1].Wipe()
		if report, err := r.beginRebuild(0)(); err != nil || report.Seconds > 5 {
			r.Errorf("the next rebuild: %+v, %v", report, err)
		}
	})
}
