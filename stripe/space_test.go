package stripe_test

import (
	"testing"

	"github.com/pmdsfs/pmdsfs/disks"
)

// onOneVolume reports the same room for every disk, as directories of one filesystem do.
type onOneVolume struct{ disks.Disk }

func (d onOneVolume) Space() (disks.Space, error) {
	_, err := d.Disk.Space()
	return disks.Space{Size: 1 << 30, Free: 1 << 30, Volume: "shared"}, err
}

func TestThePoolDoesNotGrowWhenItsSmallestDiskLeaves(t *testing.T) {
	b := newBench(t, oneByFour)
	b.Drives[1].Occupy(32 << 20)
	b.store.Measure()
	before := b.store.Capacity()
	b.unplug(1)
	if b.store.Measure(); b.store.Capacity() != before {
		t.Fatalf("the capacity went from %d to %d", before, b.store.Capacity())
	}
}

func TestAMissingDiskKeepsItsShareOfAVolume(t *testing.T) {
	b := newBench(t, oneByFour)
	capacity := func() int64 {
		b.remount()
		for _, d := range b.Layout.Disks {
			if disk := d.Member.Disk(); disk != nil {
				d.Member.Attach(onOneVolume{disk})
			}
		}
		b.must(b.store.Survey())
		return b.store.Capacity()
	}
	healthy := capacity()
	b.unplug(1)
	if degraded := capacity(); degraded != healthy {
		t.Fatalf("the capacity is %d with all disks and %d without one", healthy, degraded)
	}
}
