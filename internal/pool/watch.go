package pool

import (
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/pmdsfs/pmdsfs/disks"
	"github.com/pmdsfs/pmdsfs/internal/api"
	"github.com/pmdsfs/pmdsfs/internal/members"
	"github.com/pmdsfs/pmdsfs/internal/text"
)

const (
	watchEvery = time.Second
	cleanEvery = 250 * time.Millisecond
	// hungFor is how long a disk may leave a call unanswered before it is dropped.
	hungFor = 2 * time.Minute
	// Pieces that failed on a disk that stays are made up for at most this often.
	catchUpEvery = 5 * time.Second
	// A job that the pool started and that failed is tried again after this long.
	retryAfter = time.Minute
	// Fault counts are saved at most this often, since that writes to every disk.
	saveEvery = 30 * time.Second
	// quietFor is how long programs must have left the pool alone for it to count as idle.
	quietFor = 2 * time.Second
	// Space runs low when less than one part in so many is free, and is ample again at twice that.
	lowShare = 20
)

func (p *Pool) startServices() {
	w := &watcher{pool: p, awaySince: map[disks.DiskID]time.Time{}, reported: map[disks.DiskID]bool{}}
	p.background.Go(func() {
		for ok := true; ok; ok = sleep(p.life, watchEvery) {
			p.warn("watching the disks", w.look())
		}
	})
	if !p.options.ReadOnly {
		p.background.Go(p.keepClean)
	}
}

func (p *Pool) warn(doing string, err error) {
	if err != nil && p.life.Err() == nil && p.stopped() == nil {
		p.log.Warn(doing, zap.Error(err))
	}
}

// keepClean looks for garbage only after something has changed, so that an idle pool stays asleep.
func (p *Pool) keepClean() {
	p.warn("deleting what a crash left", p.fs.ReclaimOrphans())
	type state struct {
		foreground, used int64
		degraded         bool
	}
	var last state
	changed, settled := time.Now(), false
	for sleep(p.life, cleanEvery) {
		if now := (state{p.foregroundBytes(), p.db.Usage().Used, p.store.Degraded()}); now != last {
			last, changed, settled = now, time.Now(), false
		}
		for !settled && p.stopped() == nil {
			idle := time.Since(changed) >= quietFor && p.foregroundBytes() == last.foreground
			more, err := p.Clean(p.life, idle)
			p.warn("cleaning", err)
			if more && err == nil {
				continue
			}
			if settled = idle; settled {
				p.store.Tidy()
				debug.FreeOSMemory() // twice, to empty the pools of buffers as well
				debug.FreeOSMemory()
			}
			break
		}
	}
}

// A watcher notices disks that go and come, and starts the jobs that are due.
type watcher struct {
	pool      *Pool
	awaySince map[disks.DiskID]time.Time
	reported  map[disks.DiskID]bool
	jobs      []*job // that it started last
	started   time.Time
	saved     time.Time
	states    string
	wounds    uint64
	spaceLow  bool
}

func (w *watcher) look() error {
	p := w.pool
	p.set.Watch()
	p.store.Measure()
	p.store.Tidy()
	dropped := w.noteAbsences()
	w.noteSpace()
	var errs []error
	if p.changing.TryLock() { // else a command is seeing to the disks
		_, err := p.set.Rescan()
		errs = append(errs, err, p.survey(), w.useSpares())
		p.changing.Unlock()
	}
	if p.options.ReadOnly || p.stopped() != nil {
		return errors.Join(errs...)
	}
	if dropped || time.Since(w.saved) >= saveEvery {
		errs, w.saved = append(errs, p.set.Save()), time.Now()
	}
	if p.changing.TryLock() { // a command starts its own job, with its limit
		w.startJobs()
		p.changing.Unlock()
	}
	return errors.Join(append(errs, p.recordSuspects())...)
}

// noteAbsences tells whether a disk has been dropped since the last look.
func (w *watcher) noteAbsences() (dropped bool) {
	for _, d := range w.pool.set.Disks() {
		health, _ := d.Member.Health()
		if health == disks.Online {
			delete(w.awaySince, d.ID)
			delete(w.reported, d.ID)
			continue
		}
		if w.awaySince[d.ID].IsZero() {
			w.awaySince[d.ID] = time.Now()
		}
		if health == disks.Slow && time.Since(w.awaySince[d.ID]) >= hungFor {
			d.Member.Drop(disks.ErrStalled)
		}
		if health != disks.Slow && !w.reported[d.ID] && !d.Replaced {
			w.reported[d.ID], dropped = true, true
			path := text.Name(d.Path)
			w.pool.notify(api.Event{Kind: api.DiskFailed, Disk: path, Message: fmt.Sprintf("%s is out of use: %s", path, d.Problem)})
		}
	}
	return dropped
}

func (w *watcher) noteSpace() {
	c := w.pool.capacity()
	if !w.spaceLow && c.Free < c.Total/lowShare {
		w.spaceLow = true
		w.pool.notify(api.Event{Kind: api.SpaceLow, Message: fmt.Sprintf("%s of %s is free", size(c.Free), size(c.Total))})
	}
	w.spaceLow = w.spaceLow && c.Free < 2*c.Total/lowShare
}

func (w *watcher) useSpares() error {
	p := w.pool
	if p.options.ReadOnly || p.stopped() != nil {
		return nil
	}
	var replacements []replacement
	for _, d := range p.set.Disks() {
		due := w.reported[d.ID] && !online(d) && time.Since(w.awaySince[d.ID]) >= p.options.SpareAfter
		if due && d.Role == members.Active {
			if r, ok := p.spareFor(d, replacements); ok {
				replacements = append(replacements, r)
			}
		}
	}
	if len(replacements) == 0 {
		return nil
	}
	return p.replace(replacements)
}

// startJobs looks at the segments only when something has happened to them or to the disks.
// A job that left work undone is not started again before then.
func (w *watcher) startJobs() {
	p := w.pool
	states, wounds := p.diskStates(), p.store.Wounds()
	if states != w.states || wounds != w.wounds && time.Since(w.started) >= catchUpEvery || w.failedLongAgo() {
		if p.jobs.find(api.RebuildJob) != nil {
			return
		}
		w.states, w.wounds, w.started, w.jobs = states, wounds, time.Now(), nil
		if len(p.toRepair()) > 0 || slices.ContainsFunc(p.set.Disks(), func(d members.Disk) bool { return d.Replaced }) {
			j, _ := p.start(api.RebuildJob, 0, p.rebuild)
			w.jobs = append(w.jobs, j)
		}
		if p.reshaping() && !p.store.Degraded() {
			j, _ := p.start(api.ReshapeJob, 0, p.reshape)
			w.jobs = append(w.jobs, j)
		}
	}
}

func (w *watcher) failedLongAgo() bool {
	return time.Since(w.started) >= retryAfter && slices.ContainsFunc(w.jobs, func(j *job) bool {
		select {
		case <-j.ended:
			return j.err != nil
		default:
			return false
		}
	})
}
