package pool

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/pmdsfs/pmdsfs/internal/api"
)

var errClosed = errors.New("the pool was closed before the job ended; run the command again to go on")

// A job is a rebuild, a scrub or a reshape. One of each kind can run, and the others wait
// while a rebuild does.
type job struct {
	kind        string
	started     time.Time
	done, total atomic.Int64
	pacer       *pacer
	cancel      context.CancelFunc

	ended  chan struct{}
	report any
	err    error
}

// work does a job, and returns its report and its line in the history.
type work func(context.Context, *job) (report any, summary api.PastJob, err error)

type jobs struct {
	mu      sync.Mutex
	running map[string]*job
	closed  bool
}

func (js *jobs) find(kind string) *job {
	js.mu.Lock()
	defer js.mu.Unlock()
	return js.running[kind]
}

func (js *jobs) progress() *api.Progress {
	for _, kind := range [...]string{api.RebuildJob, api.ReshapeJob, api.ScrubJob} {
		if j := js.find(kind); j != nil {
			done := j.done.Load()
			return &api.Progress{Kind: kind, Started: j.started, DoneBytes: done, TotalBytes: max(j.total.Load(), done)}
		}
	}
	return nil
}

// shut lets no more jobs start, and ends those that run.
func (js *jobs) shut(end context.CancelFunc) {
	js.mu.Lock()
	defer js.mu.Unlock()
	js.closed = true
	end()
}

// start returns the job of a kind, and whether it was running already. A limit of 0 keeps that job's.
func (p *Pool) start(kind string, limit int64, w work) (j *job, joined bool) {
	js := &p.jobs
	js.mu.Lock()
	if j = js.running[kind]; j != nil {
		js.mu.Unlock()
		if limit > 0 {
			j.pacer.limit.Store(limit)
		}
		return j, true
	}
	j = &job{kind: kind, started: time.Now(), ended: make(chan struct{})}
	j.pacer = newPacer(limit, &j.done, p.demand)
	var ctx context.Context
	ctx, j.cancel = context.WithCancel(p.life)
	if js.closed {
		js.mu.Unlock()
		j.err = errClosed
		close(j.ended)
		return j, false
	}
	if js.running == nil {
		js.running = map[string]*job{}
	}
	js.running[kind] = j
	p.background.Add(1)
	js.mu.Unlock()
	p.env.Scheduler.Go(func() { p.run(ctx, j, w) })
	return j, false
}

// resume is start for a job that a later mount goes on with. Its limit is kept until it is done.
func (p *Pool) resume(kind string, limit int64, w work) (j *job, joined bool) {
	if limit > 0 {
		p.keepLimit(kind, limit)
	}
	return p.start(kind, cmp.Or(limit, p.history.limit(kind)), func(ctx context.Context, j *job) (any, api.PastJob, error) {
		report, summary, err := w(ctx, j)
		if err == nil {
			p.keepLimit(kind, 0)
		}
		return report, summary, err
	})
}

func (p *Pool) keepLimit(kind string, limit int64) {
	p.warn("saving the limit of a job", p.history.setLimit(kind, limit, p.set.SetNotes))
}

func (p *Pool) run(ctx context.Context, j *job, w work) {
	defer p.background.Done()
	defer j.cancel()
	var summary api.PastJob
	j.report, summary, j.err = w(ctx, j)
	switch {
	case j.err != nil && p.life.Err() != nil:
		j.err = errClosed
	case j.err != nil && ctx.Err() != nil:
		j.err = fmt.Errorf("another %s has taken over", j.kind)
	case j.err != nil || summary != api.PastJob{}:
		p.remember(j, summary)
	}
	p.jobs.mu.Lock()
	delete(p.jobs.running, j.kind)
	p.jobs.mu.Unlock()
	close(j.ended)
}

func (p *Pool) remember(j *job, summary api.PastJob) {
	summary.Kind, summary.Ended, summary.Seconds = j.kind, time.Now(), j.seconds()
	message := "the " + j.kind + " is done"
	if j.err != nil {
		summary.Error = j.err.Error()
		message = "the " + j.kind + " failed: " + summary.Error
	}
	if !p.options.ReadOnly {
		if err := p.history.add(summary, p.set.SetNotes); err != nil {
			p.log.Warn("the history of jobs could not be saved", zap.Error(err))
		}
	}
	p.notify(api.Event{Kind: api.JobEnded, Message: message, Job: &summary})
}

func (j *job) seconds() float64 { return time.Since(j.started).Seconds() }

// await returns a job's report. If the context ends first, the job goes on.
func await[Report any](ctx context.Context, j *job) (report Report, err error) {
	select {
	case <-ctx.Done():
		return report, ctx.Err()
	case <-j.ended:
		report, _ = j.report.(Report)
		return report, j.err
	}
}

// each does something for every item, some at a time and in order, until one fails.
func each[T any](ctx context.Context, p *Pool, atOnce int, items []T, do func(context.Context, T) error) error {
	if p.env.Scheduler.Serial {
		atOnce = 1
	}
	group, inner := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for _, item := range items {
		if inner.Err() != nil {
			break
		}
		group.Go(func() error {
			if inner.Err() != nil {
				return nil // it waited for its turn while another failed
			}
			return do(inner, item)
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}
