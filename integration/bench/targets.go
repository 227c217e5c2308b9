package main

import "slices"

// A target is a filesystem to measure, and the works that it is given.
type target struct {
	name  string
	make  func(*rig) filesystem
	lost  []int // disks that a pool loses once it holds the long file
	works []string
}

var drivers = []string{"bazil", "go-fuse"}

var (
	everyday  = []string{"write", "read", "randread", "fsync", "untar", "randwrite"}
	poolWorks = slices.Concat(everyday, []string{"write-tenth", "read-tenth", "rebuild", "fsync-16", "rest"})

	oneDisk = []int{0}
	// All that 2×8 survives: four disks of one group, and two of the other.
	sixDisks = []int{0, 1, 2, 3, 8, 9}
)

// Targets that are compared stand close together, since a machine's speed drifts.
var targets = []target{
	{"bazil-tmpfs", poolOn("bazil", (*rig).tmpfsDirectories), nil, []string{"write"}},
	{"mergerfs-tmpfs", mergerfsOn((*rig).tmpfsDirectories), nil, []string{"write"}},
	{"go-fuse-tmpfs", poolOn("go-fuse", (*rig).tmpfsDirectories), nil, []string{"write"}},
	{"directory", func(*rig) filesystem { return directory{} }, nil, append([]string{"write-16"}, everyday...)},
	{"mergerfs", mergerfsOn((*rig).directories), nil, everyday},
	{"bazil-loop", poolOn("bazil", (*rig).loopDevices), nil, []string{"write"}},
	{"bazil", poolOn("bazil", (*rig).directories), nil, poolWorks},
	{"bazil-1-missing", poolOn("bazil", (*rig).directories), oneDisk, everyday},
	{"btrfs", newBtrfs, nil, append([]string{"rebuild"}, everyday...)},
	{"go-fuse", poolOn("go-fuse", (*rig).directories), nil, poolWorks},
	{"go-fuse-1-missing", poolOn("go-fuse", (*rig).directories), oneDisk, []string{"read"}},
	{"go-fuse-loop", poolOn("go-fuse", (*rig).loopDevices), nil, []string{"write"}},
	{"bazil-6-missing", poolOn("bazil", (*rig).directories), sixDisks, everyday},
	{"go-fuse-6-missing", poolOn("go-fuse", (*rig).directories), sixDisks, []string{"read"}},
}

func poolOn(driver string, disks func(*rig) []string) func(*rig) filesystem {
	return func(r *rig) filesystem { return newPool(r, driver, disks(r)) }
}

func mergerfsOn(disks func(*rig) []string) func(*rig) filesystem {
	return func(r *rig) filesystem { return newMergerfs(r, disks(r)) }
}

func targetNames() (names []string) {
	for _, t := range targets {
		names = append(names, t.name)
	}
	return names
}
