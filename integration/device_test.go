package integration

import (
	"fmt"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pmdsfs/pmdsfs/internal/api"
	"github.com/pmdsfs/pmdsfs/internal/harness"
)

func deviceNames(count int) (paths []string) {
	for i := range count {
		paths = append(paths, deviceName(i))
	}
	return paths
}

// blank zeroes devices, as if new ones had been put in.
func (s *sandbox) blank(devices ...int) {
	s.t.Helper()
	for _, i := range devices {
		s.must("blkdiscard --force " + deviceName(i))
	}
}

// backed returns the room that a device's image takes.
func (s *sandbox) backed(device int) int64 {
	var st unix.Stat_t
	surviveOK(s.t, unix.Stat(s.loops[device].Image, &st))
	return st.Blocks * 512
}

func TestDevicePoolIsFilledLosesItsWorstSetAndIsRebuilt(t *testing.T) {
	t.Parallel()
	count := sized(12, 16)
	s := newSandbox(t, count, sized[int64](24, 128)*rebuildMiB)
	p := harness.Mounted(t, harness.Options{Paths: deviceNames(count)})
	reshapeFill(t, p)
	// The labels and the table stay, and the pieces that don't fill a batch of discards.
	harness.Eventually(t, "the freed room is discarded", func() bool { return s.backed(0) < sized[int64](8, 16)*rebuildMiB })
	surviveSample(t, p, "a")
	size := reshapeFree(t, p) * 97 / 100
	harness.WriteFile(t, p.Path("a", "large"), 1, size)
	verify := func() {
		surviveHolds(t, p, "a")
		harness.VerifyFile(t, p.Path("a", "large"), 1, size)
	}
	first := p.WorstLoss(1)
	second := rebuildWorstLoss(p, first[0], first[len(first)-1])
	for _, lost := range [][]int{first, second} {
		p.Unmount()
		s.blank(lost...)
		p.Mount()
		verify()
		p.Rebuild()
	}
	var report api.ScrubReport
	if code := p.JSON(&report, "scrub", p.Name); code != 0 || report.RepairedBlocks > 0 {
		t.Errorf("scrub exited with %d: %+v", code, report)
	}
}

func TestDeviceWithAFilesystemIsRefusedUnharmed(t *testing.T) {
	t.Parallel()
	s := newSandbox(t, 6, 24*rebuildMiB)
	p := harness.Mounted(t, harness.Options{Paths: deviceNames(3)})
	s.must("mkfs.ext4 -q -L photos /dev/sdd")
	digest := s.must("cksum /dev/sd[def]")
	commands := [][]string{
		{"create", "other", "/dev/sde", "/dev/sdf", "/dev/sdd"},
		{"rebuild", p.Name, "--replace", "/dev/sda", "--with", "/dev/sdd"},
		{"spare", "add", p.Name, "/dev/sdd"},
		{"reshape", p.Name, "/dev/sda", "/dev/sdb", "/dev/sdc", "/dev/sde", "/dev/sdd"},
	}
	for _, command := range commands {
		surviveSays(t, p.Expect(1, command...), "ext4", "photos", "--force")
	}
	s.must("mkdir /mnt/photos && mount -o ro /dev/sdd /mnt/photos")
	for _, command := range commands {
		surviveSays(t, p.Expect(1, append(command, "--force")...), "in use")
	}
	s.must("umount /mnt/photos")
	if now := s.must("cksum /dev/sd[def]"); now != digest {
		t.Errorf("the devices were\n%sand are\n%s", digest, now)
	}
	surviveSays(t, p.Expect(1, "create", "other", "--force", "/dev/sda", "/dev/sde"), "belongs to pool tank")
	s.expect(1, "mkfs.ext4 -q /dev/sda") // the pool holds it exclusively

	p.Must(append(commands[2], "--force")...)
	s.expect(2, "blkid --probe /dev/sdd")
}

func TestDeviceNamesChange(t *testing.T) {
	t.Parallel()
	s := newSandbox(t, 5, 24*rebuildMiB)
	p := harness.Mounted(t, harness.Options{Paths: deviceNames(4)})
	surviveSample(t, p, "a")
	p.Unmount()
	// A blank device takes the first name, two swap theirs, and one gets a new one.
	s.must("rm /dev/sd?")
	for device, letter := range "xcbda" {
		s.plug(device, fmt.Sprintf("/dev/sd%c", letter))
	}
	p.Rebuild()
	p.DeleteState()
	p.Disks = []string{"/dev/sdx", "/dev/sdc", "/dev/sdb", "/dev/sdd"}
	p.Mount()
	surviveHolds(t, p, "a")
	status := p.Status()
	if !slices.EqualFunc(status.Disks, p.Disks, func(d api.Disk, path string) bool { return d.Path == path && d.State == api.Online }) {
		t.Errorf("the disks are %+v", status.Disks)
	}
	if s.backed(4) > 0 {
		t.Error("the blank device was written to")
	}
}

func TestDeviceJoinsByEveryCommandBesideDirectories(t *testing.T) {
	t.Parallel()
	s := newSandbox(t, 3, 32*rebuildMiB)
	s.must("ln -s ../../sda /dev/disk/by-id/ata-A")
	p, file := rebuildPool(t, rebuildSmallPool, 16, "-o", "spare_after=0s")
	p.Rebuild("--replace", p.Disks[0], "--with", "/dev/disk/by-id/ata-A")
	p.Disks[0] = "/dev/disk/by-id/ata-A"

	p.Must("spare", "add", p.Name, "/dev/sdb")
	p.Hide(1)
	harness.Eventually(t, "the spare is in use", func() bool { return p.Status().Disks[1].Path == "/dev/sdb" })
	rebuildAwait(t, p)
	p.Disks[1] = "/dev/sdb"
	p.Disks = append(p.Disks, "/dev/sdc")
	p.Must(reshapeCommand(p, 5)...)
	rebuildSurvives(t, p, []int{2, 3}, file)

	// A retired device is free for any use.
	p.Must(reshapeCommand(p, 4)...)
	p.Must("create", "other", "/dev/sdc", p.NewDisk())
}

func TestDeviceThatFailsWhileMountedIsDropped(t *testing.T) {
	t.Parallel()
	s := newSandbox(t, 5, 24*rebuildMiB)
	p, file := rebuildPool(t, harness.Options{Paths: deviceNames(4)}, 8)
	p.Remount()
	s.loops[1].Resize(t, 0) // as the kernel does with a disk that is pulled
	harness.WriteFile(t, p.Path("later"), 2, 4*rebuildMiB)
	file()
	p.Expect(3, "status", p.Name)
	p.Rebuild("--replace", "/dev/sdb", "--with", "/dev/sde")
	p.Unmount()
	s.blank(0, 2)
	p.Mount()
	file()
	harness.VerifyFile(t, p.Path("later"), 2, 4*rebuildMiB)
}
