package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// A throttle is a blkio cgroup that holds this process and the programs that it starts.
type throttle struct {
	*rig
	dir string
}

// newThrottle makes the cgroup within the present one, whose limits go on to hold.
func newThrottle(r *rig) throttle {
	_, rest, found := strings.Cut(r.readFile("/proc/self/cgroup"), ":blkio:")
	if !found {
		r.check(errors.New("the blkio controller of cgroup v1 is not mounted: boot with systemd.unified_cgroup_hierarchy=0"))
	}
	present, _, _ := strings.Cut(rest, "\n")
	parent := filepath.Join("/sys/fs/cgroup/blkio", present)
	t := throttle{r, filepath.Join(parent, filepath.Base(r.root))}
	r.later(func() {
		// A mount's process may still be on its way out.
		for pid := range strings.FieldsSeq(r.readFile(filepath.Join(t.dir, "cgroup.procs"))) {
			_ = os.WriteFile(filepath.Join(parent, "cgroup.procs"), []byte(pid), 0)
		}
		r.check(os.Remove(t.dir))
	})
	r.mkdir(t.dir)
	t.set("cgroup.procs", fmt.Sprint(os.Getpid()))
	return t
}

// limit sets the bytes a second that each device reads and writes; 0 is no limit.
func (t throttle) limit(devices []string, read, write int64) {
	for _, device := range devices {
		number := strings.TrimSpace(t.readFile(sysfs(device, "dev")))
		t.set("blkio.throttle.read_bps_device", fmt.Sprint(number, " ", read))
		t.set("blkio.throttle.write_bps_device", fmt.Sprint(number, " ", write))
	}
}

func (t throttle) set(file, value string) {
	t.check(os.WriteFile(filepath.Join(t.dir, file), []byte(value), 0))
}
