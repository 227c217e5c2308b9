package disks

import (
	"errors"
	"io"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

// after is a call that takes a while on the fake clock of synctest.
func after(delay time.Duration, err error) Call {
	return Call{Member: online(), Do: func(Disk) error {
		time.Sleep(delay)
		return err
	}}
}

func expectErrors(t *testing.T, got []error, want ...error) {
	t.Helper()
	if !slices.EqualFunc(got, want, errors.Is) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func TestSerialCallsRunInOrderAndSkipAbsentMembers(t *testing.T) {
	var order []int
	failed := online()
	failed.Drop(io.EOF)
	var calls []Call
	for i, m := range []*Member{online(), {}, online(), failed, online()} {
		calls = append(calls, Call{Member: m, Do: func(Disk) error {
			order = append(order, i)
			return []error{nil, io.EOF, nil}[i/2]
		}})
	}
	expectErrors(t, Scheduler{Serial: true}.Together(calls, nil), nil, ErrGone, io.EOF, ErrGone, nil)
	if !slices.Equal(order, []int{0, 2, 4}) {
		t.Errorf("ran %v", order)
	}
}

func TestHowLongAStragglerIsAwaited(t *testing.T) {
	firstWillDo := func(errs []error) bool { return errs[0] == nil }
	for name, c := range map[string]struct {
		first  error
		delay  time.Duration
		enough func([]error) bool
		want   error
	}{
		"a little late":          {nil, defaultPatience / 2, firstWillDo, nil},
		"late and not needed":    {nil, 2 * defaultPatience, firstWillDo, ErrStalled},
		"late and needed":        {io.EOF, 11 * defaultPatience, firstWillDo, nil},
		"late and always needed": {nil, 11 * defaultPatience, nil, nil},
		"hung":                   {nil, 13 * defaultPatience, nil, ErrStalled},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				calls := []Call{after(0, c.first), after(c.delay, nil)}
				expectErrors(t, Scheduler{}.Together(calls, c.enough), c.first, c.want)
				if c.want != nil {
					expectHealth(t, calls[1].Member, Slow)
					expectErrors(t, Scheduler{}.Together(calls[1:], nil), ErrStalled)
				}
				time.Sleep(c.delay)
				expectHealth(t, calls[1].Member, Online)
			})
		})
	}
}

func TestDisksThatWakeTogetherAreNotSlow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		calls := []Call{after(17*time.Second, nil), after(21*time.Second, nil), after(25*time.Second, nil)}
		expectErrors(t, Scheduler{}.Together(calls, func(errs []error) bool { return errs[0] == nil }), nil, nil, nil)
	})
}

func TestCallsThatEndAsPatienceDoesLeaveNobodySlow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for range 200 {
			calls := []Call{after(time.Second, nil), after(time.Second, nil), after(time.Second, nil)}
			Scheduler{Patience: time.Second}.Together(calls, func([]error) bool { return true })
			synctest.Wait()
			for _, call := range calls {
				expectHealth(t, call.Member, Online)
			}
		}
	})
}
