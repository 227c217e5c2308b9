package main

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

const (
	filesPerDirectory = 1000
	hugeEvery         = 5 // one file in so many is in the huge directory
	contentEvery      = 7 // and one in so many is not empty
	maxSamples        = 2000
	fillers           = 4

	compactionDelay  = 1500 * time.Millisecond // badger begins within a second of being opened
	maxSettlingWaits = 40

	few, many = "tenth of the files", "all files"
)

var fileContent = make([]byte, 1024)

// An operation is timed on a sample of files that are not empty. Each leaves what the next needs.
type operation struct {
	name string
	do   func(path string) error
}

var operations = []operation{
	{"stat", func(path string) error { return unix.Stat(path, new(unix.Stat_t)) }},
	{"read", func(path string) error { _, err := os.ReadFile(path); return err }},
	{"chmod", func(path string) error { return unix.Chmod(path, 0o600) }},
	{"rename", func(path string) error { return unix.Rename(path, path+"~") }},
	{"create", func(path string) error { return os.WriteFile(path, fileContent, 0o644) }},
	{"unlink", func(path string) error { return unix.Unlink(path + "~") }},
}

func scaleGoals() (goals []goal) {
	for _, o := range append([]operation{{name: "list"}}, operations...) {
		goals = append(goals, atMost("Cost of "+o.name+", to a tenth of the files", key{o.name, many}, key{o.name, few}, 1.5))
	}
	return append(goals, atMost("Clean mount, s", key{"mount", many}, key{}, 1), peakGoal(many))
}

// A census is a pool of numbered files.
type census struct {
	*pool
	dir, target string
	count       int
}

func runScale(r *rig) {
	r.check(r.within(r.under, func(r *rig) {
		c := &census{pool: newPool(r, "bazil", r.directories()), dir: r.mountpoint()}
		c.start()
		c.measureAt(few, r.files/10)
		c.measureAt(many, r.files)
		c.chill(c.pool)
		c.costOf("remove huge directory", c.count/hugeEvery, func() { r.check(os.RemoveAll(c.huge())) })
	}))
}

func (c *census) huge() string { return filepath.Join(c.dir, "huge") }

func (c *census) index() string { return c.path("state", c.id, "index") }

// settle waits for the compactions that earlier work has made due, which would be charged to
// whatever came next, and reads the index into the page cache.
func (c *census) settle() {
	var before []string
	for range maxSettlingWaits {
		tables, err := filepath.Glob(filepath.Join(c.index(), "*.sst"))
		if c.check(err); slices.Equal(tables, before) {
			for _, table := range tables {
				c.readFile(table)
			}
			return
		}
		before = tables
		c.sleep(compactionDelay)
	}
	c.check(errors.New("the index of an idle pool keeps changing"))
}

// file scatters the names, so that they don't sort in the order of their making.
func (c *census) file(i int) string {
	name := fmt.Sprintf("%08x.dat", uint32(i)*2654435761)
	if i%hugeEvery == 0 {
		return filepath.Join(c.huge(), name)
	}
	return filepath.Join(c.dir, fmt.Sprint(i/filesPerDirectory), name)
}

func (c *census) measureAt(target string, count int) {
	c.target = target
	c.costOf("fill", count-c.count, func() { c.fill(count) })
	c.record("files", target, "files", float64(count))
	for repeat := range c.repeats {
		c.stop()
		c.evict()
		c.record("mount", target, "s", c.timedStart())
		c.costOf("list", count/hugeEvery, c.list)
		sample := rand.New(rand.NewPCG(uint64(repeat), 0)).Perm(count / contentEvery)
		sample = sample[:min(maxSamples, c.files/10/contentEvery)]
		for _, o := range operations {
			c.stop() // forgets the kernel's entries, which would answer for the pool
			c.start()
			c.settle()
			c.costOf(o.name, len(sample), func() {
				for _, i := range sample {
					c.check(o.do(c.file(i * contentEvery)))
				}
			})
		}
	}
	c.stop()
	c.check(os.RemoveAll(c.index()))
	c.evict()
	c.record("reload the index", target, "s", c.timedStart())
	c.recordPeak("reload the index", target, c.peakMemory())
}

// costOf records the time for each of a number of steps, with a sync after the last.
func (c *census) costOf(work string, steps int, do func()) {
	took := seconds(func() {
		do()
		c.sync(c.dir)
	})
	c.record(work, c.target, "µs", took*1e6/float64(steps))
	c.recordPeak(work, c.target, c.peakMemory())
}

func (c *census) fill(count int) {
	c.mkdir(c.huge())
	group, ctx := errgroup.WithContext(c.ctx)
	group.SetLimit(fillers)
	for first := c.count; first < count && ctx.Err() == nil; {
		from, to := first, min(count, (first/filesPerDirectory+1)*filesPerDirectory)
		group.Go(func() error { return c.makeFiles(from, to) })
		first = to
	}
	c.check(group.Wait())
	c.count = count
}

// makeFiles makes files that share a directory, but for those in the huge one.
func (c *census) makeFiles(from, to int) error {
	err := os.MkdirAll(filepath.Join(c.dir, fmt.Sprint(from/filesPerDirectory)), 0o755)
	for i := from; i < to && err == nil; i++ {
		if i%contentEvery == 0 {
			err = os.WriteFile(c.file(i), fileContent, 0o644)
		} else {
			err = unix.Mknod(c.file(i), unix.S_IFREG|0o644, 0)
		}
	}
	return err
}

func (c *census) list() {
	dir, err := os.Open(c.huge())
	c.check(err)
	defer dir.Close()
	for {
		if _, err = dir.Readdirnames(1024); errors.Is(err, io.EOF) {
			return
		}
		c.check(err)
	}
}
