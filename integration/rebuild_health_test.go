package integration

import (
	"errors"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pmdsfs/pmdsfs/internal/api"
	"github.com/pmdsfs/pmdsfs/internal/harness"
)

func TestHealthDisksVanishAndReturnUnderFio(t *testing.T) {
	t.Parallel()
	p, file := rebuildPool(t, harness.Options{DiskSize: 32 * rebuildMiB}, 8)
	fio := rebuildUnderFio(t, p, func() {
		for _, away := range [][]int{{0, 3}, {1, 4}} {
			p.Hide(away...)
			harness.Eventually(t, "both are missed", func() bool { return p.Status().Margin == 0 })
			stored := p.Status().Traffic.StoredBytes
			harness.Eventually(t, "fio has gone on", func() bool { return p.Status().Traffic.StoredBytes > stored+4*rebuildMiB })
			p.Unhide(away...)
			rebuildAwait(t, p)
		}
	})
	rebuildSurvives(t, p, []int{2, 5}, file, fio)
}

func TestHealthADiskThatKeepsFailingIsDropped(t *testing.T) {
	t.Parallel()
	p, file := rebuildPool(t, harness.Options{DiskSize: 32 * rebuildMiB}, 8)
	p.Unmount()
	p.Mount()
	// As ext4 does on an error. It takes a moment at which no file is open for writing.
	harness.Eventually(t, "the disk is read-only", func() bool {
		return unix.Mount("", p.Disks[2], "", unix.MS_REMOUNT|unix.MS_RDONLY, "") == nil
	})
	harness.WriteFile(t, p.Path("later"), 2, 8*rebuildMiB)
	harness.Eventually(t, "the disk has failed", func() bool {
		d := p.Status().Disks[2]
		return d.State == api.Failed && d.WriteErrors > 0
	})
	surviveOK(t, unix.Mount("", p.Disks[2], "", unix.MS_REMOUNT, ""))
	p.Rebuild()
	rebuildSurvives(t, p, []int{0, 1}, file, func() { harness.VerifyFile(t, p.Path("later"), 2, 8*rebuildMiB) })
}

func TestHealthAHungDiskBlocksNothing(t *testing.T) {
	t.Parallel()
	// Each returns a directory, what makes it hang, and what ends that.
	for name, prepare := range map[string]func(*testing.T) (disk string, hang, resume func()){
		"writes hang": func(t *testing.T) (string, func(), func()) {
			s := newSandbox(t, 1, 64*rebuildMiB)
			s.must("mkfs.ext4 -q /dev/sda && mkdir /mnt/frozen && mount /dev/sda /mnt/frozen")
			return "/mnt/frozen", func() { s.must("fsfreeze -f /mnt/frozen") }, func() { s.run("fsfreeze -u /mnt/frozen") }
		},
		"every call hangs": func(t *testing.T) (string, func(), func()) {
			newSandbox(t, 0, 0)
			inner := harness.Mounted(t, harness.Options{Disks: 2})
			surviveOK(t, os.Mkdir(inner.Path("disk"), 0o755))
			signal := func(s unix.Signal) func() { return func() { surviveOK(t, unix.Kill(inner.PID(), s)) } }
			return inner.Path("disk"), signal(unix.SIGSTOP), signal(unix.SIGCONT)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			disk, hang, resume := prepare(t)
			p := harness.Prepare(t, harness.Options{Disks: 3, DiskSize: 64 * rebuildMiB})
			p.Disks = append(p.Disks, disk)
			p.Must(append([]string{"create", p.Name}, p.Disks...)...)
			p.Mount()
			surviveSample(t, p, "a")
			p.Remount()

			defer resume()
			hang()
			surviveSample(t, p, "b")
			surviveHolds(t, p, "a", "b")
			surviveSays(t, p.Expect(3, "status", p.Name), api.Slow)
			p.Unmount()
			resume()

			p.Mount()
			rebuildAwait(t, p)
			rebuildSurvives(t, p, []int{0, 1}, func() { surviveHolds(t, p, "a", "b") })
			p.Must("check", p.Name)
		})
	}
}

func TestHealthTooManyGoneCostsOnlyWhatTheyHeld(t *testing.T) {
	t.Parallel()
	const size, part = 16 * rebuildMiB, 16 << 10
	p, file := rebuildPool(t, harness.Options{DiskSize: 32 * rebuildMiB}, size/rebuildMiB)
	p.Remount()
	p.Hide(0, 1, 2)
	harness.Eventually(t, "the pool is unavailable", func() bool { return p.Status().State == api.Unavailable })

	handle, err := os.OpenFile(p.Path("file"), os.O_RDONLY|unix.O_DIRECT, 0)
	surviveOK(t, err)
	content, readable := harness.Content(1, size), 0
	for offset := int64(0); offset < size; offset += part {
		got, want := make([]byte, part), make([]byte, part)
		_, _ = content.Read(want)
		if _, err := handle.ReadAt(got, offset); err == nil && string(got) == string(want) {
			readable++
		} else if !errors.Is(err, unix.EIO) {
			t.Errorf("at %d: wrong bytes, or %v", offset, err)
		}
	}
	surviveOK(t, handle.Close())
	if share := float64(readable) * part / size; share < 0.2 || share > 0.8 {
		t.Errorf("with half of the disks, %.2f of the file can be read", share)
	}
	harness.Eventually(t, "writing is refused", func() bool { return os.WriteFile(p.Path("late"), make([]byte, rebuildMiB), 0o600) != nil })
	if _, err := os.ReadDir(p.Mountpoint); err != nil {
		t.Error(err)
	}

	p.Unhide(0, 1, 2)
	harness.Eventually(t, "the disks are back", func() bool { return p.Status().Margin == 2 })
	surviveSays(t, p.Expect(3, "status", p.Name), "pmdsfs unmount") // and no file counts as damaged
	p.Run("unmount", p.Name)                                        // it reports the writes that were refused
	p.Mount()
	file()
	rebuildAwait(t, p)
	p.Expect(0, "status", p.Name)
}
