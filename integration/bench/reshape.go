package main

import "github.com/pmdsfs/pmdsfs/internal/api"

var reshapeGoals = []goal{
	atLeast("Data moved, to the long write", key{"reshape", "bazil"}, key{"write", "bazil"}, 0.5),
	peakGoal("bazil"),
}

// runReshape grows a pool from 2×6 to 2×8, and then times a long write in the new shape.
func runReshape(r *rig) {
	for range r.repeats {
		r.check(r.within(r.under, func(r *rig) {
			disks := r.directories()
			p := newPool(r, "bazil", disks[:12])
			p.start()
			r.fio("write", wholeDir, r.size)

			r.chill(p)
			var report api.ReshapeReport
			took := seconds(func() { p.job(&report, "reshape", disks...) })
			r.record("reshape", p.driver, "MB/s", float64(report.MovedBytes)/1e6/took)
			r.recordPeak("reshape", p.driver, p.peakMemory())

			r.chill(p)
			r.record("write", p.driver, "MB/s", r.fio("write", scratchDir, r.size).megabytes)
		}))
	}
}
