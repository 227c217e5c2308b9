package main

import (
	"embed"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

// The jobs leave their directory, size and duration to the command line.
//
//go:embed jobs/*.fio
var jobs embed.FS

// A throughput is what a job moved, over its whole time: the final fsync is in it.
type throughput struct{ megabytes, operations float64 }

// fio runs a job on files of a size, in a directory of the mount.
func (r *rig) fio(job, dir string, size int64, flags ...string) throughput {
	content, err := jobs.ReadFile("jobs/" + job + ".fio")
	r.check(err)
	r.check(os.WriteFile(r.path("job.fio"), content, 0o644))
	// The buffers are page-aligned: some processors copy five times slower to those from malloc.
	common := []string{"--iomem=mmap", "--output-format=json", "--output=" + r.path("fio.json"), "--directory=" + r.inMount(dir), fmt.Sprint("--size=", size)}
	r.run("fio", slices.Concat(common, flags, []string{r.path("job.fio")})...)

	type direction struct {
		Bytes        float64 `json:"io_bytes"`
		Operations   float64 `json:"total_ios"`
		Milliseconds float64 `json:"runtime"`
	}
	var report struct {
		Jobs [1]struct{ Read, Write direction }
	}
	r.check(json.Unmarshal([]byte(r.readFile(r.path("fio.json"))), &report))
	moved := report.Jobs[0].Read
	if moved.Bytes == 0 {
		moved = report.Jobs[0].Write
	}
	if moved.Milliseconds == 0 {
		r.check(fmt.Errorf("the job %s was too short to time: raise --size", job))
	}
	return throughput{moved.Bytes / 1e3 / moved.Milliseconds, moved.Operations * 1e3 / moved.Milliseconds}
}

// timedFio runs a job for --runtime, and returns its operations a second.
func (r *rig) timedFio(job, dir string) float64 {
	return r.fio(job, dir, r.size, "--time_based", fmt.Sprintf("--runtime=%dms", r.runtime.Milliseconds())).operations
}

func (r *rig) inMount(dir string) string { return r.mkdir(filepath.Join(r.mountpoint(), dir)) }
