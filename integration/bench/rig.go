package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

const (
	mib = 1 << 20
	gib = 1 << 30

	// A step of taking a rig down that lasts longer than this has hung.
	undoPatience = 2 * time.Minute
)

// A rig is a scratch directory and all that was set up for one measurement.
// As in a test, a step that fails ends it, so its methods are for one goroutine.
type rig struct {
	options
	ctx   context.Context
	saved *results
	root  string
	undo  []func()
}

// A failure is the panic with which check ends a rig.
type failure struct{ error }

// within runs measure on a new rig in a directory, and takes that rig down.
func (r *rig) within(dir string, measure func(*rig)) (err error) {
	root, err := os.MkdirTemp(dir, "pmdsfs-bench-")
	if err != nil {
		return err
	}
	inner := &rig{options: r.options, ctx: r.ctx, saved: r.saved, root: root}
	inner.later(inner.removeRoot)
	defer func() {
		for _, step := range slices.Backward(inner.undo) {
			ctx, cancel := context.WithTimeout(context.Background(), undoPatience)
			inner.ctx = ctx
			err = errors.Join(err, attempt(step))
			cancel()
		}
	}()
	return attempt(func() {
		inner.root, err = filepath.Abs(root)
		inner.check(err)
		measure(inner)
	})
}

func attempt(step func()) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case failure:
			err = cause.error
		default:
			panic(cause)
		}
	}()
	step()
	return nil
}

// check ends the rig on an error, and once it has been interrupted.
func (r *rig) check(err error) {
	if r.ctx.Err() != nil {
		err = context.Cause(r.ctx)
	}
	if err != nil {
		panic(failure{err})
	}
}

// later adds a step to the taking down, which runs in reverse order.
func (r *rig) later(step func()) { r.undo = append(r.undo, step) }

// removeRoot detaches what would not unmount, so that nothing is deleted through a mount.
func (r *rig) removeRoot() {
	mounts, err := mountinfo.GetMounts(mountinfo.PrefixFilter(r.root))
	r.check(err)
	for _, m := range slices.Backward(mounts) {
		r.check(unix.Unmount(m.Mountpoint, unix.MNT_DETACH))
	}
	r.check(os.RemoveAll(r.root))
}

func (r *rig) path(elements ...string) string {
	return filepath.Join(r.root, filepath.Join(elements...))
}

func (r *rig) mkdir(path string) string {
	r.check(os.MkdirAll(path, 0o755))
	return path
}

func (r *rig) readFile(path string) string {
	content, err := os.ReadFile(path)
	r.check(err)
	return string(content)
}

// run runs a program that must succeed, and returns its standard output.
func (r *rig) run(program string, args ...string) string {
	output, err := r.execute(r.ctx, program, args...)
	r.check(err)
	return output
}

// execute may be called from any goroutine.
func (r *rig) execute(ctx context.Context, program string, args ...string) (string, error) {
	var stdout, stderr strings.Builder
	command := exec.CommandContext(ctx, program, args...)
	command.Env = append(os.Environ(), "PMDSFS_STATE_DIR="+r.path("state"))
	command.Stdout, command.Stderr = &stdout, &stderr
	// The terminal's interrupt is for the rig alone.
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := command.Run(); err != nil {
		return stdout.String(), fmt.Errorf("%s: %w\n%s%s", command, err, &stdout, &stderr)
	}
	return stdout.String(), nil
}

// setUp runs a program that an interrupt must not stop halfway, where it could not be undone.
func (r *rig) setUp(program string, args ...string) string {
	r.check(nil)
	output, err := r.execute(context.WithoutCancel(r.ctx), program, args...)
	if err != nil {
		panic(failure{err})
	}
	return strings.TrimSpace(output)
}

func (r *rig) sleep(d time.Duration) {
	select {
	case <-r.ctx.Done():
	case <-time.After(d):
	}
	r.check(nil)
}

// sync makes durable all that was written to the filesystem of a directory. A FUSE filesystem
// hears only of the fsync.
func (r *rig) sync(dir string) {
	file, err := os.Open(dir)
	r.check(err)
	defer file.Close()
	if err := file.Sync(); !errors.Is(err, unix.EINVAL) {
		r.check(err)
	}
	r.check(unix.Syncfs(int(file.Fd())))
}

// evict drops the rig's files from the page cache.
func (r *rig) evict() {
	r.sync(r.root)
	r.check(filepath.WalkDir(r.root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		return unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED)
	}))
}

func seconds(step func()) float64 {
	start := time.Now()
	step()
	return time.Since(start).Seconds()
}
