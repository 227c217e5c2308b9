package integration

import (
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/zeebo/xxh3"

	"github.com/pmdsfs/pmdsfs/internal/harness"
)

// sized returns the full size of a test if PMDSFS_LONG is set, and else the one for CI.
func sized[T any](short, full T) T {
	if os.Getenv("PMDSFS_LONG") != "" {
		return full
	}
	return short
}

func surviveOK(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// surviveSays checks that a command's output has each of some phrases.
func surviveSays(t *testing.T, r harness.Result, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(r.Stdout+r.Stderr, phrase) {
			t.Errorf("%q is missing from:\n%s%s", phrase, r.Stdout, r.Stderr)
		}
	}
}

// A surviveTree maps each path below a directory to its mode and a digest of its contents.
type surviveTree map[string]string

func surviveScan(t *testing.T, root string) surviveTree {
	t.Helper()
	tree := surviveTree{}
	surviveWalk(t, root, func(path string, info fs.FileInfo) {
		digest := xxh3.New()
		if info.Mode().IsRegular() {
			file, err := os.Open(path)
			surviveOK(t, err)
			defer file.Close()
			_, err = io.Copy(digest, file)
			surviveOK(t, err)
		}
		tree[strings.TrimPrefix(path, root)] = fmt.Sprintf("%v %x", info.Mode(), digest.Sum64())
	})
	return tree
}

// matches ends the test unless a directory holds just this tree.
func (want surviveTree) matches(t *testing.T, root string) {
	t.Helper()
	got := surviveScan(t, root)
	for _, path := range slices.Concat(slices.Sorted(maps.Keys(want)), slices.Sorted(maps.Keys(got))) {
		if got[path] != want[path] {
			t.Fatalf("%s%s is %q, want %q", root, path, got[path], want[path])
		}
	}
}

func surviveWalk(t *testing.T, root string, visit func(path string, info fs.FileInfo)) {
	t.Helper()
	surviveOK(t, filepath.Walk(root, func(path string, info fs.FileInfo, err error) error {
		if err == nil {
			visit(path, info)
		}
		return err
	}))
}

// surviveUnchanged checks that something leaves every byte on the disks as it was.
func surviveUnchanged(t *testing.T, p *harness.Pool, something func()) {
	t.Helper()
	disks := filepath.Join(p.Root, "disks")
	before := surviveScan(t, disks)
	something()
	before.matches(t, disks)
}

// surviveRefused checks that mount exits with a code, says some phrases and changes nothing.
func surviveRefused(t *testing.T, p *harness.Pool, code int, phrases ...string) {
	t.Helper()
	surviveUnchanged(t, p, func() {
		r := p.TryMount()
		if r.Code != code || p.IsMounted() {
			t.Fatalf("mount exited with %d, want %d\n%s%s", r.Code, code, r.Stdout, r.Stderr)
		}
		t.Log(r.Stderr)
		surviveSays(t, r, phrases...)
	})
}

func survivePaths(p *harness.Pool, indexes ...int) (paths []string) {
	for _, i := range indexes {
		paths = append(paths, p.Disks[i])
	}
	return paths
}

// surviveProc returns a figure from a file in a process's directory of /proc.
func surviveProc(t *testing.T, pid int, file, name string) int64 {
	t.Helper()
	content, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, file))
	surviveOK(t, err)
	words := strings.Fields(string(content))
	figure, err := strconv.ParseInt(words[slices.Index(words, name+":")+1], 10, 64)
	surviveOK(t, err)
	return figure
}

// surviveSizes go from nothing to several blocks on every disk.
var surviveSizes = []int64{0, 1, 5000, 70_000, 900_000, 3<<20 + 1}

// surviveSample writes a directory of files, whose name seeds their contents.
func surviveSample(t *testing.T, p *harness.Pool, name string) {
	t.Helper()
	surviveOK(t, os.Mkdir(p.Path(name), 0o755))
	for i, size := range surviveSizes {
		harness.WriteFile(t, p.Path(name, strconv.Itoa(i)), xxh3.HashString(name)+uint64(i), size)
	}
}

// surviveHolds checks that the pool holds these samples, given in order, and nothing else.
func surviveHolds(t *testing.T, p *harness.Pool, names ...string) {
	t.Helper()
	entries, err := os.ReadDir(p.Mountpoint)
	if !slices.EqualFunc(entries, names, func(e os.DirEntry, name string) bool { return e.Name() == name }) {
		t.Fatalf("the pool holds %v, want %v: %v", entries, names, err)
	}
	for _, name := range names {
		for i, size := range surviveSizes {
			harness.VerifyFile(t, p.Path(name, strconv.Itoa(i)), xxh3.HashString(name)+uint64(i), size)
		}
	}
}
