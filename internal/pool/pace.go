package pool

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pmdsfs/pmdsfs/internal/api"
	"github.com/pmdsfs/pmdsfs/stripe"
)

const (
	// Programs count as using the pool for this long after their last read or write.
	busyFor = time.Second
	// A job may catch up on this much of its limit, to make up for late wake-ups.
	limitCredit = 200 * time.Millisecond
)

// A foreground is what has been seen of the programs that use the pool.
type foreground struct {
	mu       sync.Mutex
	last     stripe.Traffic
	reading  time.Time // until when they count as doing so
	writing  time.Time
	readTime recent
}

// A demand is what programs are doing.
type demand struct {
	reading, writing bool
	readTime         time.Duration // that is usual for their reads
}

func (d demand) any() bool { return d.reading || d.writing }

// demand dates what has happened since the last call to now, so a mount calls it often.
func (p *Pool) demand() demand {
	f := &p.foreground
	f.mu.Lock()
	defer f.mu.Unlock()
	t, now := p.store.Traffic(), time.Now()
	if reads := t.Reads - f.last.Reads; reads > 0 {
		f.reading = now.Add(busyFor)
		f.readTime.add((t.ReadTime - f.last.ReadTime) / time.Duration(reads))
	}
	if t.StoredBytes != f.last.StoredBytes {
		f.writing = now.Add(busyFor)
	}
	f.last = t
	return demand{now.Before(f.reading), now.Before(f.writing), f.readTime.median()}
}

// foregroundWork changes whenever a program reads or writes.
func (p *Pool) foregroundWork() int64 {
	t := p.store.Traffic()
	return t.Reads + t.StoredBytes
}

// A pacer holds the workers of a job to its limit, and makes them give way to programs.
type pacer struct {
	limit  atomic.Int64 // bytes a second; 0 for none
	done   *atomic.Int64
	demand func() demand

	turn chan struct{} // held while waiting, and while working beside programs; it guards the rest
	due  time.Time
	gait gait
}

func newPacer(limit int64, done *atomic.Int64, demand func() demand) *pacer {
	pc := &pacer{done: done, demand: demand, turn: make(chan struct{}, 1), gait: newGait()}
	pc.limit.Store(limit)
	return pc
}

// pace returns the pace of a job's workers. It also counts the job's progress.
func (p *Pool) pace(j *job) stripe.Pace {
	return func(ctx context.Context, units int, bytes int64, step func(from, to int)) error {
		p.giveWayToRebuild(ctx, j)
		if p.env.Scheduler.Serial {
			j.done.Add(int64(units) * bytes)
			return stripe.Unpaced(ctx, units, bytes, step)
		}
		return j.pacer.pace(ctx, units, bytes, step)
	}
}

func (p *Pool) giveWayToRebuild(ctx context.Context, j *job) {
	if rebuild := p.jobs.find(api.RebuildJob); rebuild != nil && rebuild != j && !p.env.Scheduler.Serial {
		select {
		case <-ctx.Done():
		case <-rebuild.ended:
		}
	}
}

// pace does the work in one step, beside the other workers, as soon as the pool is left alone.
func (pc *pacer) pace(ctx context.Context, units int, bytes int64, step func(from, to int)) error {
	done, err := pc.tread(ctx, units, bytes, step)
	if err == nil && done < units {
		step(done, units)
	}
	return err
}

// tread works in turn for as long as programs are about. It returns how far it has come, and
// has waited for the limit to allow the rest.
func (pc *pacer) tread(ctx context.Context, units int, bytes int64, step func(from, to int)) (done int, err error) {
	pc.turn <- struct{}{}
	defer func() { <-pc.turn }()
	for allowed := 0; done < units; {
		d, count := pc.demand(), units-done
		if d.reading {
			count = pc.gait.stride(count, bytes)
		}
		if more := done + count - allowed; more > 0 {
			allowed += more
			waited := pc.keepToLimit(ctx, int64(more)*bytes)
			if pc.done.Add(int64(more) * bytes); waited && !d.reading && ctx.Err() == nil {
				continue // programs may have come meanwhile
			}
		}
		if err := ctx.Err(); err != nil || !d.any() {
			return done, err
		}
		began := time.Now()
		step(done, done+count)
		done += count
		sleep(ctx, pc.gait.rest(time.Since(began), int64(count)*bytes, d))
	}
	return done, nil
}

func (pc *pacer) keepToLimit(ctx context.Context, bytes int64) (waited bool) {
	limit, now := pc.limit.Load(), time.Now()
	if limit == 0 {
		return false
	}
	if pc.due.Before(now.Add(-limitCredit)) {
		pc.due = now
	}
	pc.due = pc.due.Add(time.Duration(float64(bytes) / float64(limit) * float64(time.Second)))
	for pause := pc.due.Sub(now); pause > 0 && sleep(ctx, min(pause, limitCredit)); pause -= limitCredit {
		if waited = true; pc.limit.Load() != limit { // a low limit can mean a pause of minutes
			pc.due = time.Now()
			break
		}
	}
	return waited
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
