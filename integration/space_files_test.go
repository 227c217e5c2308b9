package integration

import (
	"errors"
	"io"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pmdsfs/pmdsfs/internal/harness"
)

const spaceMiB = 1 << 20

// spaceFiles are the numbered files that a test has in a pool. Their numbers seed their contents.
type spaceFiles struct {
	*harness.Pool
	t      *testing.T
	random *rand.Rand
	sizes  map[int]int64
	next   int
}

func spaceIn(t *testing.T, p *harness.Pool) *spaceFiles {
	return &spaceFiles{Pool: p, t: t, random: rand.New(rand.NewPCG(1, 2)), sizes: map[int]int64{}}
}

func (s *spaceFiles) path(n int) string { return s.Path(strconv.Itoa(n)) }

// add writes one more file, and tells whether the pool took all of it.
func (s *spaceFiles) add(size int64) bool {
	s.t.Helper()
	s.next++
	file, err := os.OpenFile(s.path(s.next), os.O_WRONLY|os.O_CREATE, 0o644)
	if err == nil {
		var written int64
		written, err = io.Copy(file, harness.Content(uint64(s.next), size))
		s.sizes[s.next] = written
		if late := file.Close(); late != nil { // the page cache had taken more than fits
			err = late
			s.remove(s.next)
		}
	}
	if !errors.Is(err, unix.ENOSPC) {
		surviveOK(s.t, err)
	}
	return err == nil
}

// fill writes files of sizes in a range until the pool is full, and returns how many bytes it took.
func (s *spaceFiles) fill(least, most int64) int64 {
	s.t.Helper()
	before := s.bytes()
	for more := true; more; {
		more = s.add(least + s.random.Int64N(most-least+1))
	}
	return s.bytes() - before
}

// fillAsPromised fills the pool, and checks that df had told how much would fit.
func (s *spaceFiles) fillAsPromised() int64 {
	s.t.Helper()
	_, free := spaceDF(s.t, s.Mountpoint)
	written := s.fill(free/100, free/50)
	s.t.Logf("df promised %d bytes, and %.2f%% of that could be written", free, 100*float64(written)/float64(free))
	spaceNear(s.t, "what could be written", written, free, 0.05)
	return written
}

func (s *spaceFiles) bytes() (total int64) {
	for _, size := range s.sizes {
		total += size
	}
	return total
}

// removeEvery deletes every nth file, in the order in which they were written.
func (s *spaceFiles) removeEvery(nth int) {
	s.t.Helper()
	for i, n := range slices.Sorted(maps.Keys(s.sizes)) {
		if i%nth == 0 {
			s.remove(n)
		}
	}
}

func (s *spaceFiles) remove(n int) {
	s.t.Helper()
	surviveOK(s.t, os.Remove(s.path(n)))
	delete(s.sizes, n)
}

// verify mounts the pool again, so that the kernel's cache can't answer, and reads every file.
func (s *spaceFiles) verify() {
	s.t.Helper()
	s.Remount()
	entries, err := os.ReadDir(s.Mountpoint)
	if err != nil || len(entries) != len(s.sizes) {
		s.t.Fatalf("%d files are listed, want %d: %v", len(entries), len(s.sizes), err)
	}
	for n, size := range s.sizes {
		if size > 0 {
			harness.VerifyFile(s.t, s.path(n), uint64(n), size)
		}
	}
}

// awaitFree waits until df has caught up with deletions, or with what others did to the disks.
func (s *spaceFiles) awaitFree(least, most int64) {
	s.t.Helper()
	harness.Eventually(s.t, "df shows the right free space", func() bool {
		_, free := spaceDF(s.t, s.Mountpoint)
		return least <= free && free <= most
	})
}

func spaceDF(t *testing.T, path string) (total, free int64) {
	t.Helper()
	var st unix.Statfs_t
	surviveOK(t, unix.Statfs(path, &st))
	return int64(st.Blocks) * st.Frsize, int64(st.Bavail) * st.Frsize
}

func spaceNear(t *testing.T, what string, got, want int64, tolerance float64) {
	t.Helper()
	if math.Abs(float64(got-want)) > tolerance*float64(want) {
		t.Errorf("%s is %d, which is not within %g%% of %d", what, got, 100*tolerance, want)
	}
}

// spaceOccupy is another program that fills a filesystem, but for so many bytes.
func spaceOccupy(t *testing.T, dir string, leave int64) (release func()) {
	t.Helper()
	file, err := os.CreateTemp(dir, "other")
	surviveOK(t, err)
	defer file.Close()
	_, free := spaceDF(t, dir)
	surviveOK(t, unix.Fallocate(int(file.Fd()), 0, 0, max(free-leave, 1)))
	return func() { surviveOK(t, os.Remove(file.Name())) }
}
