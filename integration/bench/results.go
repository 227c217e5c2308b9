package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/klauspost/cpuid/v2"
	"golang.org/x/sys/unix"
)

// A key names a work on a target.
type key struct {
	Work   string `json:"work"`
	Target string `json:"target"`
}

// A cell is the runs of one work on one target.
type cell struct {
	key
	Unit   string    `json:"unit"`
	Values []float64 `json:"values"`
	Peak   float64   `json:"peak_mib,omitempty"` // the mount's resident memory
	Size   int64     `json:"size,omitempty"`     // of the long file
	Time   time.Time `json:"time"`

	fresh bool // from this run
}

func (c *cell) median() float64 {
	sorted := slices.Sorted(slices.Values(c.Values))
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}

// results are those of one suite.
type results struct {
	Machine string  `json:"machine"`
	Cells   []*cell `json:"cells"`

	path string
}

func loadResults(path string) (*results, error) {
	saved := &results{path: path}
	content, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return saved, os.MkdirAll(filepath.Dir(path), 0o755)
	}
	if err == nil {
		err = json.Unmarshal(content, saved)
	}
	if err != nil {
		return nil, fmt.Errorf("read the results in %s: %w", path, err)
	}
	saved.Cells = slices.DeleteFunc(saved.Cells, func(c *cell) bool { return c == nil || len(c.Values) == 0 })
	return saved, nil
}

func (s *results) save() error {
	content, err := json.MarshalIndent(s, "", "  ")
	if err == nil {
		err = os.WriteFile(s.path+".new", content, 0o644)
	}
	if err != nil {
		return err
	}
	return os.Rename(s.path+".new", s.path)
}

// find returns nil for what was never measured.
func (s *results) find(k key) *cell {
	if i := slices.IndexFunc(s.Cells, func(c *cell) bool { return c.key == k }); i >= 0 {
		return s.Cells[i]
	}
	return nil
}

// record adds a value to those of this run.
func (r *rig) record(work, target, unit string, value float64) {
	k := key{work, target}
	c := r.saved.find(k)
	if c == nil {
		c = new(cell)
		r.saved.Cells = append(r.saved.Cells, c)
	}
	if !c.fresh {
		*c = cell{key: k, Unit: unit, Size: r.size, Time: time.Now().UTC().Truncate(time.Second), fresh: true}
	}
	c.Values = append(c.Values, value)
	fmt.Fprintf(os.Stderr, "%s  %-20s %-24s %8s %s\n", time.Now().Format(time.TimeOnly), target, work, figure(value), unit)
	r.check(r.saved.save())
}

// recordPeak notes the mount's memory during a work that has been recorded.
func (r *rig) recordPeak(work, target string, mebibytes float64) {
	c := r.saved.find(key{work, target})
	c.Peak = max(c.Peak, mebibytes)
	r.check(r.saved.save())
}

func describeMachine() string {
	var (
		name unix.Utsname
		info unix.Sysinfo_t
	)
	_, _ = unix.Uname(&name), unix.Sysinfo(&info) // neither can fail
	return fmt.Sprintf("%d × %s, %s, Linux %s", runtime.NumCPU(), cpuid.CPU.BrandName,
		humanize.IBytes(info.Totalram*uint64(info.Unit)), unix.ByteSliceToString(name.Release[:]))
}
