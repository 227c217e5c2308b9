package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/pmdsfs/pmdsfs/internal/api"
)

const poolName = "bench"

// A pool is a pmdsfs filesystem in the default shape for its disks.
type pool struct {
	*rig
	driver string
	disks  []string
	id     string
	pid    int // 0 unless it is mounted
}

func newPool(r *rig, driver string, disks []string) *pool {
	p := &pool{rig: r, driver: driver, disks: disks}
	r.run(r.binary, append([]string{"create", poolName}, disks...)...)
	r.later(func() {
		defer p.kill()
		p.stop()
	})
	return p
}

func (p *pool) start() { p.timedStart() }

// timedStart returns the seconds that the mount command took.
func (p *pool) timedStart() float64 {
	took := seconds(func() { p.setUp(p.binary, "mount", poolName, p.mountpoint(), "--driver", p.driver) })
	// The exit code only tells that a pool is degraded.
	var status api.Status
	output, err := p.execute(p.ctx, p.binary, "status", poolName, "--json")
	if json.Unmarshal([]byte(output), &status) != nil {
		p.check(errors.Join(errors.New("the pool has no status"), err))
	}
	p.id, p.pid = status.ID, status.PID
	return took
}

func (p *pool) stop() {
	if p.isMounted(p.mountpoint()) {
		p.setUp(p.binary, "unmount", p.mountpoint())
	}
	p.pid = 0
}

// kill ends a mount that would not stop.
func (p *pool) kill() {
	if p.pid != 0 {
		_ = unix.Kill(p.pid, unix.SIGKILL) // it may be dead already
	}
}

// job runs a command that must succeed, and decodes its report.
func (p *pool) job(report any, command string, args ...string) {
	output := p.run(p.binary, append([]string{command, poolName, "--json"}, args...)...)
	p.check(json.Unmarshal([]byte(output), report))
}

// lose empties disks, and leaves the pool unmounted.
func (p *pool) lose(indexes ...int) {
	p.stop()
	for _, i := range indexes {
		p.empty(p.disks[i])
	}
}

func (p *pool) replaceDisk() (took, read float64) {
	p.lose(0)
	p.chill(p)
	before := p.counter("io", "read_bytes")
	took = seconds(func() { p.job(new(api.RebuildReport), "rebuild") })
	return took, p.counter("io", "read_bytes") - before
}

// peakMemory and memory are resident MiB of the mount, mapped files included.
func (p *pool) peakMemory() float64 { return p.counter("status", "VmHWM") / 1024 }
func (p *pool) memory() float64     { return p.counter("status", "VmRSS") / 1024 }

func (p *pool) counter(file, name string) float64 {
	_, rest, _ := strings.Cut(p.readFile(fmt.Sprintf("/proc/%d/%s", p.pid, file)), "\n"+name+":")
	number, _, _ := strings.Cut(strings.TrimSpace(rest), "\n")
	value, err := strconv.ParseFloat(strings.TrimSuffix(number, " kB"), 64)
	p.check(err)
	return value
}

// profile starts a CPU profile of the mount that lasts for --runtime.
func (p *pool) profile(name string) (wait func()) {
	path := filepath.Join(p.mkdir(p.profiles), name+".prof")
	ctx, socket, url := p.ctx, p.path("state", p.id, "socket"), fmt.Sprintf("http://pmdsfs/debug/pprof/profile?seconds=%.0f", p.runtime.Seconds())
	done := make(chan error, 1)
	go func() { done <- download(ctx, socket, url, path) }()
	return func() { p.check(<-done) }
}

func download(ctx context.Context, socket, url, path string) error {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", socket)
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, http.NoBody)
	if err != nil {
		return err
	}
	response, err := (&http.Transport{DialContext: dial, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		return errors.Join(err, fmt.Errorf("profile the mount: %s", response.Status))
	}
	return os.WriteFile(path, body, 0o644)
}
