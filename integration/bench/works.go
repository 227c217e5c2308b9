package main

import (
	"os"
	"time"
)

// restTime is how long a mount is left alone before its memory counts as resting.
const restTime = 15 * time.Second

// A work is one thing to measure. It starts with cold caches.
type work struct {
	name, unit string
	needs      string // the directory whose long file it uses
	fills      string // the directory that must be empty before it
	measure    func(*trial) float64
}

// The directories of a mount under trial.
const (
	wholeDir   = "whole"
	tenthDir   = "tenth"
	scratchDir = "scratch"
)

var works = []work{
	{name: "read", unit: "MB/s", needs: wholeDir, measure: func(t *trial) float64 { return t.long("read", wholeDir) }},
	{name: "randread", unit: "ops/s", needs: wholeDir, measure: func(t *trial) float64 { return t.timedFio("randread", wholeDir) }},
	{name: "rebuild", unit: "s", needs: wholeDir, measure: (*trial).rebuild},
	{name: "write", unit: "MB/s", fills: wholeDir, measure: func(t *trial) float64 { return t.long("write", wholeDir) }},
	{name: "write-tenth", unit: "MB/s", fills: tenthDir, measure: func(t *trial) float64 { return t.long("write", tenthDir) }},
	{name: "read-tenth", unit: "MB/s", needs: tenthDir, measure: func(t *trial) float64 { return t.long("read", tenthDir) }},
	{name: "write-16", unit: "MB/s", fills: scratchDir, measure: func(t *trial) float64 { return t.fio("write-16", scratchDir, t.size/16).megabytes }},
	{name: "fsync", unit: "ops/s", fills: scratchDir, measure: func(t *trial) float64 { return t.timedFio("fsync", scratchDir) }},
	{name: "fsync-16", unit: "ops/s", fills: scratchDir, measure: func(t *trial) float64 { return t.timedFio("fsync-16", scratchDir) }},
	{name: "untar", unit: "s", measure: (*trial).untar},
	{name: "rest", unit: "MiB", fills: tenthDir, measure: (*trial).rest},
	{name: "randwrite", unit: "ops/s", needs: wholeDir, measure: func(t *trial) float64 { return t.timedFio("randwrite", wholeDir) }},
}

func workNames() (names []string) {
	for _, w := range works {
		names = append(names, w.name)
	}
	return names
}

// long writes or reads the long file of a directory, and returns MB/s.
func (t *trial) long(job, dir string) float64 {
	size := t.size
	if dir == tenthDir {
		size = size / 10 &^ (mib - 1)
	}
	return t.fio(job, dir, size).megabytes
}

func (t *trial) rebuild() float64 {
	took, read := t.filesystem.(redundant).replaceDisk()
	t.record("rebuild-read", t.name, "× data", read/float64(t.size))
	return took
}

func (t *trial) untar() float64 {
	dir, err := os.MkdirTemp(t.mountpoint(), "tree-")
	t.check(err)
	return seconds(func() {
		t.run("tar", "--extract", "--file", t.archive, "--directory", dir)
		t.sync(dir)
		t.sync(t.root) // mergerfs passes on neither sync
	})
}

// rest returns the memory of a mount that has been busy, and then idle.
func (t *trial) rest() float64 {
	t.long("write", tenthDir)
	t.long("read", tenthDir)
	t.untar()
	t.sleep(restTime)
	return t.filesystem.(*pool).memory()
}
