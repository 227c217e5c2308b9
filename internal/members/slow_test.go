package members

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/pmdsfs/pmdsfs/disks"
	"github.com/pmdsfs/pmdsfs/internal/api"
)

// withSleepingDisks runs a test, on a simulated clock, with an active pool whose disks take so long to wake.
func withSleepingDisks(t *testing.T, seconds [4]int, test func(*rig, *Set)) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, oneByFour)
		r.Scheduler = disks.Scheduler{}
		s := r.activate()
		for i, d := range r.drives {
			resume := d.Stall()
			defer resume()
			time.AfterFunc(time.Duration(seconds[i])*time.Second, resume)
		}
		test(r, s)
	})
}

// giveUpOnAll is other I/O, which leaves every disk slow.
func giveUpOnAll(s *Set) {
	var calls []disks.Call
	for _, d := range s.Disks() {
		calls = append(calls, disks.Call{Member: d.Member, Do: func(d disks.Disk) error { return second(d.ReadLabel(0)) }})
	}
	s.env.Scheduler.Together(calls, func([]error) bool { return true })
}

func TestHealingWaitsForSleepingDisks(t *testing.T) {
	withSleepingDisks(t, [4]int{15, 15, 16, 16}, func(r *rig, s *Set) {
		r.drives[0].CorruptLabel(0)
		healed, err := s.HealLabels()
		r.ok(err)
		r.equal(healed, 1)
		r.sees(s, "first", "oooo")
	})
}

func TestWatchingGivesUpOnlyOnDisksThatThePoolCanSpare(t *testing.T) {
	withSleepingDisks(t, [4]int{15, 15, 15, 1000}, func(r *rig, s *Set) {
		s.Watch()
		time.Sleep(10 * time.Second)
		r.sees(s, "first", "oooo")
		time.Sleep(15 * time.Second)
		r.sees(s, "first", "ooos")
	})
}

func TestAGenerationWaitsForTheSlowDisksThatItNeeds(t *testing.T) {
	withSleepingDisks(t, [4]int{15, 30, 1000, 1000}, func(r *rig, s *Set) {
		started := time.Now()
		giveUpOnAll(s)
		r.sees(s, "first", "ssss")
		r.ok(s.SetRoots([]byte("second")))
		r.equal(time.Since(started).Round(time.Second), 30*time.Second)
		r.sees(s, "second", "ooss")
		r.ok(s.Close())
		r.only(1)
		r.sees(r.open(OpenOptions{}), "second", "-o--")
	})
}

func TestAGenerationDoesNotWaitForEver(t *testing.T) {
	withSleepingDisks(t, [4]int{15, 1000, 1000, 1000}, func(r *rig, s *Set) {
		giveUpOnAll(s)
		started := time.Now()
		r.refused(s.SetRoots([]byte("second")), api.ErrUnavailable, "/simulated/d1: the disk does not answer")
		r.equal(time.Since(started), slowPatience)
	})
}

func TestOpenWaitsForDisksThatWakeOneAfterTheOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, oneByFour)
		r.Scheduler = disks.Scheduler{}
		for i, d := range r.drives {
			resume := d.Stall()
			defer resume()
			time.AfterFunc(time.Duration(i+1)*12*time.Second, resume)
		}
		s, err := Open(r.Env, "tank", OpenOptions{})
		r.ok(err)
		r.sees(s, "first", "oooo")
	})
}
