package fs

import (
	"fmt"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestAttributesSurviveARemount(t *testing.T) {
	r := newRig(t)
	device := r.must(r.Mknod(alice, Root, "device", unix.S_IFBLK|0o640, 0x12345678)).Inode
	link := r.must(r.Symlink(bob, Root, "link", "a/\xff")).Inode
	early, late := time.Unix(-1<<31-5, 7), time.Unix(1<<34, 999_999_999)
	want := r.must(r.SetAttr(root, device, Change{Set: SetAtime | SetMtime | SetGID, Atime: early, Mtime: late, GID: 7}))
	r.remount(false)
	equal(t, "the device", r.must(r.Lookup(Root, "device")), Attr{
		Inode: device, Mode: unix.S_IFBLK | 0o640, Links: 1, UID: alice.UID, GID: 7, Rdev: 0x12345678,
		Atime: early, Mtime: late, Ctime: want.Ctime,
	})
	target, err := r.Readlink(link)
	r.ok(err)
	equal(t, "the target", target, "a/\xff")
	equal(t, "the link's size", r.stat(link).Size, 3)
}

func TestTimes(t *testing.T) {
	r := newRig(t)
	dir := r.dir(Root, "dir")
	file := r.file(dir, "file", []byte("data"))
	for _, c := range []struct {
		name      string
		do        func() error
		file, dir string
	}{
		{"read", func() error { return errOf(r.Read(file, 0, make([]byte, 4), 0)) }, "", ""},
		{"write back", func() error { return errOf(r.WriteBack(file, []byte{1}, 9)) }, "", ""},
		{"write", func() error { return errOf(r.Write(root, file, []byte{1}, 0)) }, "mc", ""},
		{"truncate", func() error { return r.truncate(file, 1) }, "mc", ""},
		{"punch", func() error { return r.Fallocate(root, file, punchHole|keepSize, 0, 1) }, "", ""},
		{"drop privileges", func() error { return errOf(r.SetAttr(alice, file, Change{})) }, "", ""},
		{"touch", func() error {
			now := r.now()
			return errOf(r.SetAttr(root, file, Change{Set: SetAtime | SetMtime, Atime: now, Mtime: now}))
		}, "amc", ""},
		{"chmod", func() error { return errOf(r.SetAttr(root, file, Change{Set: SetMode})) }, "c", ""},
		{"setxattr", func() error { return r.SetXattr(file, "user.a", nil, 0) }, "c", ""},
		{"removexattr", func() error { return r.RemoveXattr(file, "user.a") }, "c", ""},
		{"link", func() error { return errOf(r.Link(file, dir, "link")) }, "c", "mc"},
		{"rename onto itself", func() error { return r.Rename(root, dir, "link", dir, "file", 0) }, "", ""},
		{"rename out", func() error { return r.Rename(root, dir, "link", Root, "link", 0) }, "c", "mc"},
		{"rename in", func() error { return r.Rename(root, Root, "link", dir, "link", 0) }, "c", "mc"},
		{"unlink", func() error { return r.Unlink(dir, "link") }, "c", "mc"},
	} {
		oldFile, oldDir := r.stat(file), r.stat(dir)
		r.ok(c.do())
		equal(t, c.name+": the file's change", changedTimes(oldFile, r.stat(file)), c.file)
		equal(t, c.name+": the directory's change", changedTimes(oldDir, r.stat(dir)), c.dir)
	}
}

func changedTimes(old, now Attr) (changed string) {
	for i, same := range []bool{old.Atime.Equal(now.Atime), old.Mtime.Equal(now.Mtime), old.Ctime.Equal(now.Ctime)} {
		if !same {
			changed += "amc"[i : i+1]
		}
	}
	return changed
}

func TestSetIDBitsAreCleared(t *testing.T) {
	r := newRig(t)
	file := r.file(Root, "file", nil)
	set := func(c Caller, change Change) func() error {
		return func() error { return errOf(r.SetAttr(c, file, change)) }
	}
	for i, c := range []struct {
		do            func() error
		before, after uint32
	}{
		{set(root, Change{Set: SetUID}), 0o7755, 0o1755},
		{set(root, Change{Set: SetGID}), 0o6744, 0o2744},
		{set(alice, Change{}), 0o6777, 0o777},
		{set(alice, Change{Set: SetSize}), 0o6777, 0o777},
		{set(root, Change{Set: SetSize}), 0o6777, 0o6777},
		{set(root, Change{Set: SetMtime | SetCtime}), 0o6777, 0o6777},
		{func() error { return errOf(r.Write(alice, file, []byte{1}, 0)) }, 0o6777, 0o777},
		{func() error { return errOf(r.Write(root, file, []byte{1}, 0)) }, 0o6777, 0o6777},
		{func() error { return errOf(r.WriteBack(file, []byte{1}, 1)) }, 0o6777, 0o6777},
		{func() error { return r.Fallocate(alice, file, 0, 0, 9) }, 0o6777, 0o777},
	} {
		r.chmod(file, c.before)
		r.ok(c.do())
		equal(t, fmt.Sprint("the mode in case ", i), r.stat(file).Mode, unix.S_IFREG|c.after)
	}
	r.chmod(file, 0o4755)
	r.refused(unix.EPERM, set(alice, Change{Set: SetCtime})())
	r.ok(r.SetXattr(file, capabilityXattr, []byte{1}, 0))
	r.ok(errOf(r.Write(root, file, []byte{1}, 0)))
	r.refused(unix.ENODATA, errOf(r.GetXattr(file, capabilityXattr, 0)))
}

func TestSetgidDirectory(t *testing.T) {
	r := newRig(t)
	r.chmod(Root, 0o2777)
	r.must(r.SetAttr(root, Root, Change{Set: SetGID, GID: 50}))
	dir, file := r.must(r.Mkdir(alice, Root, "dir", 0o755)), r.must(r.Mknod(alice, Root, "file", 0o644, 0))
	equal(t, "the directory", [3]uint32{dir.UID, dir.GID, dir.Mode}, [3]uint32{alice.UID, 50, unix.S_IFDIR | 0o2755})
	equal(t, "the file", [3]uint32{file.UID, file.GID, file.Mode}, [3]uint32{alice.UID, 50, unix.S_IFREG | 0o644})
}
