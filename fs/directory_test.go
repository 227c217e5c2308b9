package fs

import (
	"fmt"
	"testing"

	"golang.org/x/sys/unix"
)

func TestListingWhileEntriesComeAndGo(t *testing.T) {
	const files, page = 600, 150
	r := newRig(t)
	for i := range files {
		r.file(Root, fmt.Sprint("stays", i), nil)
		r.file(Root, fmt.Sprint("goes", i), nil)
	}
	seen := map[string]int{}
	for offset, round, taken := uint64(0), 0, page; taken == page; round++ {
		taken = 0
		r.ok(r.ReadDir(Root, offset, func(e DirEntry) bool {
			if taken == page {
				return false
			}
			seen[e.Name]++
			offset = e.Next
			taken++
			return true
		}))
		for i := round; i < files; i += 50 {
			r.ok(r.Unlink(Root, fmt.Sprint("goes", i)))
			r.file(Root, "temporary", nil)
			r.ok(r.Rename(root, Root, "temporary", Root, fmt.Sprint("stays", i), 0))
		}
		r.remount(false)
	}
	equal(t, "how often the dots were listed", seen["."]+seen[".."], 2)
	for i := range files {
		equal(t, fmt.Sprint("how often file ", i, " was listed"), seen[fmt.Sprint("stays", i)], 1)
	}
}

func TestReadDirPlusReferencesOnlyWhatWasTaken(t *testing.T) {
	r := newRig(t)
	for i := range 3 * plusBatch {
		r.file(Root, fmt.Sprint(i), nil)
	}
	r.remount(false)
	offered := 0
	r.ok(r.ReadDirPlus(Root, 0, func(DirEntry, Attr) bool {
		offered++
		return offered <= 2+plusBatch
	}))
	equal(t, "the number of references", len(r.references.counts), plusBatch)
}

func TestRenameMovesDotDot(t *testing.T) {
	r := newRig(t)
	a, b := r.dir(Root, "a"), r.dir(Root, "b")
	x, y := r.dir(a, "x"), r.dir(b, "y")
	parent := func(dir uint64) (inode uint64) {
		r.ok(r.ReadDir(dir, 1, func(e DirEntry) bool {
			inode = e.Inode
			return false
		}))
		return inode
	}
	r.ok(r.Rename(root, a, "x", b, "y", unix.RENAME_EXCHANGE))
	equal(t, "the parents", [3]uint64{parent(x), parent(y), parent(Root)}, [3]uint64{b, a, Root})
	r.check()
}

func TestWhiteout(t *testing.T) {
	r := newRig(t)
	dir := r.dir(Root, "old")
	r.ok(r.Rename(root, Root, "old", Root, "new", unix.RENAME_WHITEOUT))
	left := r.must(r.Lookup(Root, "old"))
	equal(t, "what is left", [2]uint32{left.Mode, left.Rdev}, [2]uint32{unix.S_IFCHR, 0})
	equal(t, "what has moved", r.must(r.Lookup(Root, "new")).Inode, dir)
	r.check()
}

func TestBrowsingWakesNoDisk(t *testing.T) {
	r := newRig(t)
	r.file(Root, "file", []byte("data"))
	r.remount(false)
	before := r.disks.Machine.Ops()
	r.ok(r.ReadDirPlus(Root, 0, func(DirEntry, Attr) bool { return true }))
	file := r.must(r.Lookup(Root, "file")).Inode
	r.stat(file)
	r.ok(errOf(r.ListXattr(root, file, 0)))
	r.Forget(file, 2)
	r.StatFS()
	r.ok(r.Sync())
	equal(t, "the number of I/Os", r.disks.Machine.Ops(), before)
}
