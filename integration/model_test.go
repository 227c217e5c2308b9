package integration

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"

	"github.com/pmdsfs/pmdsfs/internal/harness"
)

// TestModel does the same random things to a pool and to a plain directory. Between rounds the
// pool is remounted, crashes, loses disks, is rebuilt or is made to clean.
func TestModel(t *testing.T) {
	for i, shape := range []struct {
		disks int
		flags string
	}{
		{2, "--local 1"},
		{6, ""},
		{16, ""},
		{9, "--groups 3 --local 1 --global 2 --code bandwidth"},
	} {
		driver := harness.Drivers[i%len(harness.Drivers)]
		t.Run(fmt.Sprint(shape.disks, " disks ", driver), func(t *testing.T) {
			p := harness.Mounted(t, harness.Options{Driver: driver, Disks: shape.disks, DiskSize: 48 << 20, Shape: strings.Fields(shape.flags)})
			seed := modelSeed(t) + uint64(i)
			m := newModel(t, seed, p.Path("tree"), filepath.Join(p.Root, "plain"))
			lost := p.WorstLoss(seed)
			for _, event := range []struct {
				name   string
				happen func()
			}{
				{"a remount", func() { p.Remount() }},
				{"cleaning", func() { modelChurn(posixRoot(t, p), seed); p.Remount() }},
				{"a crash", func() { posixRoot(t, p).shell("sync ."); p.Kill(); p.Mount() }},
				{"the worst loss", func() { p.Unmount(); p.Destroy(lost...); p.Mount("--force") }},
				{"a degraded remount", func() { p.Remount("--force") }},
				{"a rebuild", func() { p.Rebuild(); p.Remount() }},
				{"another loss", func() { lost = p.WorstLoss(seed + 1); p.Unmount(); p.Hide(lost...); p.DeleteState(); p.Mount("--force") }},
				{"the disks' return", func() { p.Unmount(); p.Unhide(lost...); p.Mount(); p.Rebuild() }},
			} {
				if err := m.run(1000); err != nil {
					t.Fatalf("before %s: %v", event.name, err)
				}
				m.compare(t, "before "+event.name)
				event.happen()
				m.compare(t, "after "+event.name)
			}
		})
	}
}

// modelSeed lets PMDSFS_SEED choose other histories than the usual ones.
func modelSeed(t *testing.T) uint64 {
	seed := uint64(1)
	if chosen := os.Getenv("PMDSFS_SEED"); chosen != "" {
		if _, err := fmt.Sscan(chosen, &seed); err != nil {
			t.Fatalf("PMDSFS_SEED: %v", err)
		}
	}
	t.Logf("PMDSFS_SEED=%d", seed)
	return seed << 8
}

// modelChurn writes more than the pool holds and keeps a little of all of it, which only cleaning makes possible.
func modelChurn(d posixDir, seed uint64) {
	const size, kept = 2 << 20, 100_000
	var s unix.Statfs_t
	d.ok(unix.Statfs(d.root, &s))
	name := func(i uint64) string { return d.path(fmt.Sprint("churn", i)) }
	files := s.Blocks * uint64(s.Frsize) * 3 / 2 / size
	for i := range files {
		harness.WriteFile(d, name(i), seed+i, size)
		d.ok(unix.Truncate(name(i), kept))
	}
	for i := range files {
		file := d.open(filepath.Base(name(i)), os.O_RDONLY)
		d.forgetPages(file)
		d.ok(file.Close())
		harness.VerifyFile(d, name(i), seed+i, kept)
		d.ok(unix.Unlink(name(i)))
	}
}

// A model is a tree in a pool, and its twin in a plain directory.
type model struct {
	random *rand.Rand
	sides  [2]modelSide
}

type modelSide struct {
	root  string
	files [4]*os.File // kept open, whatever becomes of their names
}

func newModel(t *testing.T, seed uint64, pool, plain string) *model {
	if err := errors.Join(os.Mkdir(pool, 0o755), os.Mkdir(plain, 0o755)); err != nil {
		t.Fatal(err)
	}
	return &model{rand.New(rand.NewPCG(seed, 0)), [2]modelSide{{root: pool}, {root: plain}}}
}

// run takes steps until the sides disagree, and leaves no file open.
func (m *model) run(steps int) (err error) {
	defer func() {
		for i := range m.sides {
			for slot := range m.sides[i].files {
				err = errors.Join(err, m.sides[i].close(slot))
			}
		}
	}()
	for i := range steps {
		step := m.choose()
		if got, want := m.sides[0].outcome(step), m.sides[1].outcome(step); got != want {
			return fmt.Errorf("step %d, %+v, gives %s; a plain directory gives %s", i, step, got, want)
		}
	}
	return nil
}

func (m *model) compare(t *testing.T, when string) {
	t.Helper()
	posixSame(t, when, posixSurvey(t, m.sides[0].root, posixShape), posixSurvey(t, m.sides[1].root, posixShape))
}

// A modelStep has arguments for any action, which uses those that it needs.
type modelStep struct {
	action, name, other string
	slot                int
	offset, length      int64
	bits                uint32
}

var modelActions = strings.Fields(`create create create open open close write write write write write read read read truncate
	allocate punch fsync fstat mkdir mkdir rmdir unlink unlink rename rename rename link symlink readlink stat list chmod chown
	utimes setxattr removexattr`)

func (m *model) choose() modelStep {
	r := m.random
	return modelStep{
		action: modelActions[r.IntN(len(modelActions))], name: m.name(), other: m.name(), slot: r.IntN(len(m.sides[0].files)),
		offset: r.Int64N(1 << r.IntN(20)), length: 1 + r.Int64N(1<<r.IntN(19)), bits: r.Uint32(),
	}
}

// name mostly walks down directories that exist, since few steps would succeed otherwise.
func (m *model) name() (name string) {
	for range 3 {
		name = filepath.Join(name, string(rune('a'+m.random.IntN(7))))
		info, err := os.Lstat(filepath.Join(m.sides[1].root, name))
		if isDir := err == nil && info.IsDir(); isDir == (m.random.IntN(8) == 0) {
			break
		}
	}
	return name
}

func (s *modelSide) outcome(step modelStep) string {
	result, err := s.do(step)
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		return unix.ErrnoName(errno)
	}
	return fmt.Sprint(result, err)
}

func (s *modelSide) close(slot int) (err error) {
	if s.files[slot] != nil {
		err = s.files[slot].Close()
	}
	s.files[slot] = nil
	return err
}

func (s *modelSide) do(step modelStep) (any, error) {
	name, other := filepath.Join(s.root, step.name), filepath.Join(s.root, step.other)
	key := fmt.Sprint("trusted.", step.slot)
	switch step.action {
	case "create", "open":
		flags := os.O_RDWR | int(step.bits)&(os.O_APPEND|os.O_EXCL) | int(step.bits&(step.bits>>1))&os.O_TRUNC
		if step.action == "create" {
			flags |= os.O_CREATE
		}
		file, err := os.OpenFile(name, flags, 0o644)
		if err == nil {
			err = s.close(step.slot)
			s.files[step.slot] = file
		}
		return nil, err
	case "close":
		return nil, s.close(step.slot)
	case "mkdir":
		return nil, unix.Mkdir(name, step.bits&0o7777)
	case "rmdir":
		return nil, unix.Rmdir(name)
	case "unlink":
		return nil, unix.Unlink(name)
	case "rename":
		return nil, unix.Rename(name, other)
	case "link":
		return nil, unix.Link(name, other)
	case "symlink":
		return nil, unix.Symlink(step.other, name)
	case "readlink":
		return os.Readlink(name)
	case "stat":
		return modelStat(os.Stat(name))
	case "list":
		entries, err := os.ReadDir(name)
		return fmt.Sprint(entries), err
	case "chmod":
		return nil, unix.Chmod(name, step.bits&0o7777)
	case "chown":
		return nil, unix.Lchown(name, step.slot-1, int(step.bits%3))
	case "utimes":
		when := unix.Timespec{Sec: int64(int32(step.bits)), Nsec: step.offset}
		var stat unix.Stat_t
		err := errors.Join(unix.UtimesNano(name, []unix.Timespec{when, when}), unix.Stat(name, &stat))
		return stat.Mtim, err
	case "setxattr":
		return nil, unix.Lsetxattr(name, key, modelBytes(step.bits, step.length%1000), int(step.bits%3))
	case "removexattr":
		return nil, unix.Lremovexattr(name, key)
	}
	if s.files[step.slot] == nil {
		return "not open", nil
	}
	return modelDoFile(s.files[step.slot], step)
}

func modelDoFile(file *os.File, step modelStep) (any, error) {
	fd := int(file.Fd())
	switch step.action {
	case "write":
		return unix.Pwrite(fd, modelBytes(step.bits, step.length), step.offset)
	case "read":
		buffer := make([]byte, step.length)
		n, err := unix.Pread(fd, buffer, step.offset)
		return fmt.Sprint(n, xxh3.Hash(buffer[:max(n, 0)])), err
	case "truncate":
		return nil, file.Truncate(step.offset)
	case "allocate":
		return nil, unix.Fallocate(fd, step.bits&unix.FALLOC_FL_KEEP_SIZE, step.offset, step.length)
	case "punch":
		return nil, unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, step.offset, step.length)
	case "fsync":
		return nil, errors.Join(file.Sync(), unix.Fadvise(fd, 0, 0, unix.FADV_DONTNEED))
	}
	return modelStat(file.Stat())
}

func modelStat(info os.FileInfo, err error) (any, error) {
	if err != nil {
		return nil, err
	}
	if info.IsDir() {
		return info.Mode(), nil
	}
	return fmt.Sprint(info.Mode(), info.Size()), nil
}

func modelBytes(seed uint32, length int64) []byte {
	b := make([]byte, length)
	_, _ = io.ReadFull(harness.Content(uint64(seed), length), b)
	return b
}
