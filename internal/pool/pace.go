package pool

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/pmdsfs/pmdsfs/internal/api"
	"github.com/pmdsfs/pmdsfs/stripe"
)

const (
	// While programs use the pool, a job rests this many times as long as its last step took.
	restFactor = 4
	minRest    = 5 * time.Millisecond
	maxRest    = 2 * time.Second
	// They count as using it for this long after their last read or write.
	busyFor = 200 * time.Millisecond
)

// A pacer holds the workers of a job to its limit, and makes them give way to programs.
type pacer struct {
	limit atomic.Int64 // bytes a second; 0 for none

	turn       chan struct{} // held while waiting, so that workers take turns; it guards the rest
	due        time.Time
	foreground int64
	busyUntil  time.Time
}

func newPacer(limit int64) *pacer {
	pc := &pacer{turn: make(chan struct{}, 1)}
	pc.limit.Store(limit)
	return pc
}

func (p *Pool) foregroundBytes() int64 {
	t := p.store.Traffic()
	return t.ServedBytes + t.StoredBytes
}

// pace returns the pace of one worker of a job. It also counts the job's progress.
func (p *Pool) pace(j *job) stripe.Pace {
	var began time.Time
	return func(ctx context.Context, bytes int64) error {
		if !p.env.Scheduler.Serial {
			step := minRest
			if !began.IsZero() {
				step = time.Since(began)
			}
			p.giveWayToRebuild(ctx, j)
			j.pacer.wait(ctx, bytes, step, p.foregroundBytes())
			began = time.Now()
		}
		j.done.Add(bytes)
		return ctx.Err()
	}
}

func (p *Pool) giveWayToRebuild(ctx context.Context, j *job) {
	if rebuild := p.jobs.find(api.RebuildJob); rebuild != nil && rebuild != j {
		select {
		case <-ctx.Done():
		case <-rebuild.ended:
		}
	}
}

func (pc *pacer) wait(ctx context.Context, bytes int64, step time.Duration, foreground int64) {
	pc.turn <- struct{}{}
	defer func() { <-pc.turn }()
	now := time.Now()
	if foreground != pc.foreground && !pc.due.IsZero() {
		pc.busyUntil = now.Add(busyFor)
	}
	pc.foreground = foreground
	if pc.due.Before(now.Add(-busyFor)) { // a little credit makes up for late wake-ups
		pc.due = now
	}
	limit := pc.limit.Load()
	if limit > 0 {
		pc.due = pc.due.Add(time.Duration(float64(bytes) / float64(limit) * float64(time.Second)))
	}
	pause := pc.due.Sub(now)
	if now.Before(pc.busyUntil) {
		pause = max(pause, min(max(restFactor*step, minRest), maxRest))
	}
	for ; pause > 0 && sleep(ctx, min(pause, busyFor)); pause -= busyFor {
		if pc.limit.Load() != limit { // a low limit can mean a pause of minutes
			pc.due = time.Now()
			return
		}
	}
}

// sleep tells whether the time has passed before the context ended.
func sleep(ctx context.Context, d time.Duration) bool {
	if d > 0 {
		select {
		case <-ctx.Done():
		case <-time.After(d):
		}
	}
	return ctx.Err() == nil
}
