package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

// A trial is the works of one target.
type trial struct {
	*rig
	name       string
	filesystem filesystem
	archive    string
}

// runSpeed goes on after a target has failed, since the others' figures are still of use.
func runSpeed(r *rig) {
	archive := r.path("tree.tar")
	if chosen(r.works, "untar") || chosen(r.works, "rest") {
		r.run("tar", "--create", "--dereference", "--file", archive, "--directory", r.tree, ".")
	}
	var failures error
	for _, target := range targets {
		var todo []work
		for _, name := range target.works {
			if chosen(r.works, name) {
				todo = append(todo, works[slices.Index(workNames(), name)])
			}
		}
		if len(todo) == 0 || !chosen(r.targets, target.name) {
			continue
		}
		err := r.within(r.under, func(r *rig) {
			t := &trial{r, target.name, target.make(r), archive}
			t.runAll(todo, target.lost)
		})
		r.check(nil)
		if err != nil {
			fmt.Fprintln(os.Stderr, target.name, "failed")
			failures = errors.Join(failures, fmt.Errorf("%s: %w", target.name, err))
		}
	}
	r.check(failures)
}

func (t *trial) runAll(todo []work, lost []int) {
	t.filesystem.start()
	if lost != nil {
		if slices.ContainsFunc(todo, func(w work) bool { return w.needs == wholeDir }) {
			t.provide(wholeDir)
		}
		t.filesystem.(*pool).lose(lost...)
		t.filesystem.start()
	}
	for _, w := range todo {
		repeats := t.repeats
		// These are not compared with anything, and would only make a run longer.
		if w.name == "rest" || lost != nil && w.name != "read" {
			repeats = 1
		}
		for range repeats {
			t.runOnce(w)
		}
	}
}

// provide writes the long file of a directory, unless it is there.
func (t *trial) provide(dir string) {
	if _, err := os.Stat(filepath.Join(t.inMount(dir), "long")); err != nil {
		t.long("write", dir)
	}
}

func (t *trial) runOnce(w work) {
	if w.needs != "" {
		t.provide(w.needs)
	}
	if w.fills != "" {
		t.empty(t.inMount(w.fills))
	}
	t.chill(t.filesystem)
	p, isPool := t.filesystem.(*pool)
	waitForProfile := func() {}
	// A rebuild mounts anew.
	if isPool && t.profiles != "" && w.name != "rebuild" {
		waitForProfile = p.profile(t.name + "-" + w.name)
	}
	t.record(w.name, t.name, w.unit, w.measure(t))
	if isPool {
		t.recordPeak(w.name, t.name, p.peakMemory())
	}
	waitForProfile()
}

func speedGoals() (goals []goal) {
	for i, d := range drivers {
		pick := func(bazil, goFuse float64) float64 { return []float64{bazil, goFuse}[i] }
		goals = append(goals,
			atLeast("Long write on tmpfs, to mergerfs", key{"write", d + "-tmpfs"}, key{"write", "mergerfs-tmpfs"}, pick(1, 1.8)),
			atLeast("Long write, to 16 files at once ÷ 1.6", key{"write", d}, key{"write-16", "directory"}, pick(0.8, 0.9)).times(1.6),
			atLeast("Long write on loop devices, to directories", key{"write", d + "-loop"}, key{"write", d}, 1),
			[]goal{
				atLeast("Long cold read, to mergerfs", key{"read", d}, key{"read", "mergerfs"}, 2),
				atLeast("Long cold read, to btrfs", key{"read", d}, key{"read", "btrfs"}, 0.6),
			}[i],
			atLeast("Long cold read with a disk missing, to healthy", key{"read", d + "-1-missing"}, key{"read", d}, 0.8),
			atLeast("4 KiB cold random read, to mergerfs", key{"randread", d}, key{"randread", "mergerfs"}, 0.8),
			atLeast("4 KiB random write, to btrfs", key{"randwrite", d}, key{"randwrite", "btrfs"}, 1),
			atLeast("4 KiB write with fsync, to btrfs", key{"fsync", d}, key{"fsync", "btrfs"}, 1.5),
			atLeast("Untar, speed to mergerfs", key{"untar", d}, key{"untar", "mergerfs"}, pick(2, 2.5)).inverted(),
			atLeast("Rebuild, speed to btrfs replace", key{"rebuild", d}, key{"rebuild", "btrfs"}, 1).inverted(),
			atMost("Rebuild, bytes read to user data", key{"rebuild-read", d}, key{}, 0.53),
			atLeast("Sixteen fsyncers, to one", key{"fsync-16", d}, key{"fsync", d}, 5),
			atMost("Time to write ten times the data", key{"write", d}, key{"write-tenth", d}, 11).inverted().times(10),
			atMost("Time to read ten times the data", key{"read", d}, key{"read-tenth", d}, 11).inverted().times(10),
			atMost("Resting memory, MiB", key{"rest", d}, key{}, 150),
			peakGoal(d),
		)
	}
	return goals
}
