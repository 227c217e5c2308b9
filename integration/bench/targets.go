package main

// A target is a filesystem to measure, and the works that it is given, in order.
type target struct {
	name  string
	make  func(*rig) filesystem
	lost  []int // disks that a pool loses once it holds the long file
	works []string
}

var drivers = []string{"bazil", "go-fuse"}

// Random writes come last, since they leave work for a cleaner. A degraded pool reads before it
// replaces the file that it was given while healthy.
var (
	mergerfsWorks  = []string{"write", "read", "randread", "fsync", "untar", "randwrite"}
	directoryWorks = []string{"write", "write-16", "read", "randread", "fsync", "untar", "randwrite"}
	btrfsWorks     = []string{"write", "read", "randread", "rebuild", "fsync", "untar", "randwrite"}
	degradedWorks  = []string{"read", "randread", "write", "fsync", "untar", "randwrite"}
	poolWorks      = []string{"write", "read", "randread", "rebuild", "write-tenth", "read-tenth", "fsync", "fsync-16", "untar", "rest", "randwrite"}

	oneDisk = []int{0}
	// All that 2×8 survives: four disks of one group, and two of the other.
	sixDisks = []int{0, 1, 2, 3, 8, 9}
)

// Targets that are compared stand close together, since a machine's speed drifts.
var targets = []target{
	{"bazil-tmpfs", poolOn("bazil", (*rig).tmpfsDirectories), nil, []string{"write"}},
	{"mergerfs-tmpfs", mergerfsOn((*rig).tmpfsDirectories), nil, []string{"write"}},
	{"go-fuse-tmpfs", poolOn("go-fuse", (*rig).tmpfsDirectories), nil, []string{"write"}},
	{"directory", func(*rig) filesystem { return directory{} }, nil, directoryWorks},
	{"mergerfs", mergerfsOn((*rig).directories), nil, mergerfsWorks},
	{"bazil-loop", poolOn("bazil", (*rig).loopDevices), nil, []string{"write"}},
	{"bazil", poolOn("bazil", (*rig).directories), nil, poolWorks},
	{"bazil-1-missing", poolOn("bazil", (*rig).directories), oneDisk, degradedWorks},
	{"btrfs", newBtrfs, nil, btrfsWorks},
	{"go-fuse", poolOn("go-fuse", (*rig).directories), nil, poolWorks},
	{"go-fuse-1-missing", poolOn("go-fuse", (*rig).directories), oneDisk, []string{"read"}},
	{"go-fuse-loop", poolOn("go-fuse", (*rig).loopDevices), nil, []string{"write"}},
	{"bazil-6-missing", poolOn("bazil", (*rig).directories), sixDisks, degradedWorks},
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
