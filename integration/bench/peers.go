package main

import (
	"slices"
	"strconv"
	"strings"
)

// A filesystem shows its files at its rig's mount point while it is started.
type filesystem interface {
	start()
	stop()
}

// A redundant filesystem can lose a disk and be given a new one.
type redundant interface {
	// replaceDisk returns the seconds that the rebuild took, and the bytes that it read.
	replaceDisk() (took, read float64)
}

func (r *rig) mountpoint() string { return r.mkdir(r.path("mnt")) }

// chill leaves a filesystem started, with nothing in its own caches or the kernel's.
func (r *rig) chill(f filesystem) {
	f.stop()
	r.evict()
	f.start()
}

// A directory is the rig's own filesystem.
type directory struct{}

func (directory) start() {}
func (directory) stop()  {}

type mergerfs struct {
	*rig
	branches []string
}

func newMergerfs(r *rig, branches []string) filesystem {
	m := mergerfs{r, branches}
	r.later(m.stop)
	return m
}

func (m mergerfs) start() {
	m.setUp("mergerfs", "-o", "category.create=mfs,minfreespace=64M", strings.Join(m.branches, ":"), m.mountpoint())
}

func (m mergerfs) stop() { m.unmount(m.mountpoint()) }

type btrfs struct {
	*rig
	devices  []string // by btrfs's device id, less one
	degraded bool
}

func newBtrfs(r *rig) filesystem {
	b := &btrfs{rig: r, devices: r.loopDevices()}
	r.later(func() {
		b.stop()
		b.forget(b.devices...)
	})
	r.run("mkfs.btrfs", append([]string{"--quiet", "--nodiscard", "--data", "raid6", "--metadata", "raid1c3"}, b.devices...)...)
	return b
}

func (b *btrfs) start() {
	options, present := "noatime,nodiscard", b.devices
	if b.degraded {
		options, present = options+",degraded", present[1:]
	}
	b.setUp("mount", "-t", "btrfs", "-o", options+",device="+strings.Join(present, ",device="), present[0], b.mountpoint())
}

func (b *btrfs) stop() { b.unmount(b.mountpoint()) }

// forget takes devices out of the kernel's list of btrfs members, if they are in it.
func (b *btrfs) forget(devices ...string) {
	_, _ = b.execute(b.ctx, "btrfs", slices.Concat([]string{"device", "scan", "--forget"}, devices)...)
}

func (b *btrfs) replaceDisk() (took, read float64) {
	const firstID = 1
	b.stop()
	b.run("blkdiscard", "--force", b.devices[0])
	b.forget(b.devices...)
	b.degraded = true
	b.chill(b)
	before := b.bytesRead(b.devices)
	took = seconds(func() {
		b.setUp("btrfs", "replace", "start", "-B", strconv.Itoa(firstID), b.devices[0], b.mountpoint())
	})
	b.degraded = false
	return took, b.bytesRead(b.devices) - before
}
