package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

// diskCount gives a pool the shape 2×8.
const diskCount = 16

// diskSize lets mergerfs keep the long file on one disk. The disks are sparse.
func (r *rig) diskSize() int64 { return r.size + gib }

func (r *rig) directories() []string {
	dirs := make([]string, diskCount)
	for i := range dirs {
		dirs[i] = r.mkdir(r.path("disks", fmt.Sprintf("d%02d", i)))
	}
	return dirs
}

func (r *rig) tmpfsDirectories() []string {
	dirs := r.directories()
	for _, dir := range dirs {
		r.check(unix.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprint("size=", r.diskSize())))
	}
	return dirs
}

func (r *rig) loopDevices() []string {
	devices := make([]string, diskCount)
	for i := range devices {
		devices[i] = r.loopDevice(r.diskSize())
	}
	return devices
}

// loopDevice uses direct I/O where its file allows, so that no cache hides behind it.
func (r *rig) loopDevice(size int64) string {
	image, err := os.CreateTemp(r.root, "image-")
	r.check(err)
	defer image.Close()
	r.check(image.Truncate(size))
	var under unix.Statfs_t
	r.check(unix.Statfs(r.root, &under))
	direct := "--direct-io=on"
	if under.Type == unix.TMPFS_MAGIC {
		direct = "--direct-io=off"
	}
	device := r.setUp("losetup", "--find", "--show", direct, image.Name())
	r.later(func() { r.run("losetup", "--detach", device) })
	return device
}

// ext4 mounts a new loop device on a directory, and returns the device.
func (r *rig) ext4(dir string, size int64) string {
	device := r.loopDevice(size)
	r.run("mkfs.ext4", "-q", "-b", "4096", "-T", "largefile", "-J", "size=8", "-E", "lazy_itable_init=0", device)
	r.later(func() { r.unmount(dir) })
	r.setUp("mount", device, dir)
	return device
}

func (r *rig) unmount(dir string) {
	if r.isMounted(dir) {
		r.run("umount", dir)
	}
}

func (r *rig) isMounted(dir string) bool {
	mounts, err := mountinfo.GetMounts(mountinfo.SingleEntryFilter(dir))
	r.check(err)
	return len(mounts) > 0
}

// empty makes a directory look like a new disk.
func (r *rig) empty(dir string) {
	entries, err := os.ReadDir(dir)
	r.check(err)
	for _, entry := range entries {
		r.check(os.RemoveAll(filepath.Join(dir, entry.Name())))
	}
}

// bytesRead adds up the kernel's counts for block devices.
func (r *rig) bytesRead(devices []string) (total float64) {
	for _, device := range devices {
		sectors, err := strconv.ParseFloat(strings.Fields(r.readFile(sysfs(device, "stat")))[2], 64)
		r.check(err)
		total += 512 * sectors
	}
	return total
}

func sysfs(device, attribute string) string {
	return filepath.Join("/sys/block", filepath.Base(device), attribute)
}
