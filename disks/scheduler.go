package disks

import (
	"cmp"
	"sync/atomic"
	"time"
)

const (
	defaultPatience = 5 * time.Second
	// A call that can't be done without gets this many times the patience: a sleeping disk
	// takes a quarter of a minute to wake, and a struggling one longer to give up on a sector.
	indispensablePatience = 12
)

// A Scheduler runs I/O on several disks at once, and gives up on those that hang.
// The zero Scheduler is the one for real disks.
type Scheduler struct {
	// Serial runs everything in order on the caller's goroutine, so that a simulation replays.
	Serial bool
	// Patience is how long a call may lag behind the others.
	Patience time.Duration
}

// A Call is some I/O on one member.
type Call struct {
	Member *Member
	Do     func(Disk) error
}

// Go runs work in the background, or at once if the scheduler is serial.
func (s Scheduler) Go(work func()) {
	if s.Serial {
		work()
		return
	}
	go work()
}

// Together runs calls at the same time and returns their errors: ErrGone for a member that
// is away, and ErrStalled for one that is slow or is given up on now.
//
// Stragglers are given up on soon if enough says that the results so far will do, in which
// unfinished calls show as ErrStalled. Otherwise, or if enough is nil, they get much longer.
// A call that was given up on may still be running, so its buffers must never be used again.
// Its member is slow until it returns.
func (s Scheduler) Together(calls []Call, enough func([]error) bool) []error {
	errs := make([]error, len(calls))
	results := make(chan result, len(calls))
	settled := make([]atomic.Bool, len(calls))
	attachments := make([]uint64, len(calls))
	running := 0
	for i, call := range calls {
		attachments[i] = call.Member.Attachments()
		disk := call.Member.Disk()
		if disk == nil {
			settled[i].Store(true)
			errs[i] = whyUnusable(call.Member)
			continue
		}
		running++
		errs[i] = ErrStalled
		s.Go(func() {
			err := call.Do(disk)
			if settled[i].Swap(true) {
				call.Member.addStalled(attachments[i], -1)
				return
			}
			results <- result{i, err}
		})
	}
	running = s.await(results, running, errs, enough)
	for i := 0; running > 0 && i < len(calls); i++ {
		if !settled[i].Swap(true) {
			calls[i].Member.addStalled(attachments[i], 1)
			running--
		}
	}
	for ; running > 0; running-- { // these finished just in time
		r := <-results
		errs[r.call] = r.err
	}
	return errs
}

type result struct {
	call int
	err  error
}

// await collects results until patience runs out, and returns how many are outstanding.
func (s Scheduler) await(results <-chan result, running int, errs []error, enough func([]error) bool) int {
	patience := cmp.Or(s.Patience, defaultPatience)
	timer := time.NewTimer(patience)
	defer timer.Stop()
	for waited := 0; running > 0; {
		select {
		case r := <-results:
			errs[r.call] = r.err
			running--
			waited = 0
			timer.Reset(patience)
		case <-timer.C:
			if waited++; waited >= indispensablePatience || enough != nil && enough(errs) {
				return running
			}
			timer.Reset(patience)
		}
	}
	return 0
}

func whyUnusable(m *Member) error {
	if health, _ := m.Health(); health == Missing || health == Failed {
		return ErrGone
	}
	return ErrStalled
}
