package fs

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pmdsfs/pmdsfs/meta"
)

func TestRefusals(t *testing.T) {
	r := newRig(t)
	file, dir := r.file(Root, "file", []byte("data")), r.dir(Root, "dir")
	inner := r.dir(dir, "inner")
	link := r.must(r.Symlink(root, Root, "link", strings.Repeat("t", maxTarget))).Inode
	long := strings.Repeat("\xff", MaxName)
	r.file(Root, long, nil)
	r.ok(errOf(r.WriteBack(r.file(Root, "huge", nil), []byte{1}, maxFileSize-1)))
	before := r.meta.Usage()

	for want, errs := range map[syscall.Errno][]error{
		unix.ENOENT: {
			errOf(r.Lookup(Root, "none")), errOf(r.GetAttr(999)), r.Unlink(Root, "none"),
			errOf(r.Symlink(root, Root, "new", "")), r.Rename(root, Root, "file", Root, "none", unix.RENAME_EXCHANGE),
		},
		unix.EEXIST: {
			errOf(r.Mkdir(root, Root, "file", 0)), errOf(r.Link(file, Root, "dir")),
			r.Rename(root, Root, "file", Root, "file", unix.RENAME_NOREPLACE),
		},
		unix.ENOTDIR: {
			errOf(r.Lookup(file, "x")), r.Rmdir(Root, "file"), r.ReadDir(file, 0, nil),
			r.Rename(root, Root, "dir", Root, "file", 0),
		},
		unix.EISDIR: {
			r.Unlink(Root, "dir"), r.truncate(dir, 0), errOf(r.Read(dir, 0, nil, 0)),
			errOf(r.WriteBack(dir, []byte{1}, 0)), r.Rename(root, Root, "file", dir, "inner", 0),
		},
		unix.ENOTEMPTY: {r.Rmdir(Root, "dir"), r.Rename(root, dir, "inner", Root, "dir", 0)},
		unix.ENAMETOOLONG: {
			errOf(r.Lookup(Root, long+"x")), errOf(r.Mkdir(root, Root, long+"x", 0)),
			errOf(r.Symlink(root, Root, "new", strings.Repeat("t", maxTarget+1))),
		},
		unix.EINVAL: {
			errOf(r.Mkdir(root, Root, "a/b", 0)), errOf(r.Mkdir(root, Root, "..", 0)), errOf(r.Readlink(file)),
			errOf(r.Mknod(root, Root, "new", unix.S_IFLNK, 0)), r.truncate(file, -1), r.truncate(link, 0),
			errOf(r.Read(file, 0, nil, -1)), r.Fallocate(root, file, 0, 0, 0), errOf(r.Lseek(file, 0, 0)),
			r.Rename(root, Root, "dir", inner, "new", 0), r.Rename(root, dir, "inner", Root, "dir", unix.RENAME_EXCHANGE),
			r.Rename(root, Root, "file", Root, "dir", unix.RENAME_EXCHANGE|unix.RENAME_NOREPLACE),
			r.SetXattr(file, "user.", nil, 0), r.SetXattr(file, "user.a", nil, 4),
		},
		unix.EPERM: {
			errOf(r.Link(dir, Root, "new")), errOf(r.Mknod(root, Root, "new", unix.S_IFDIR, 0)),
			r.SetXattr(link, "user.a", nil, 0),
		},
		unix.EFBIG: {
			r.truncate(file, maxFileSize+1), errOf(r.WriteBack(file, []byte{1}, maxFileSize)),
			r.Fallocate(root, file, 0, 1<<62, 1<<62),
		},
		unix.ENOTSUP: {
			r.Fallocate(root, file, punchHole, 0, 1), r.Fallocate(root, file, unix.FALLOC_FL_COLLAPSE_RANGE, 0, 1),
			r.SetXattr(file, "system.posix_acl_access", nil, 0), errOf(r.GetXattr(dir, "system.posix_acl_default", 0)),
			r.SetXattr(file, "other.a", nil, 0),
		},
		unix.ENODATA: {
			errOf(r.GetXattr(file, "user.a", 0)), r.RemoveXattr(file, "user.a"),
			r.SetXattr(file, "user.a", nil, unix.XATTR_REPLACE),
		},
		unix.ENXIO:  {errOf(r.Lseek(file, 4, unix.SEEK_HOLE)), errOf(r.Lseek(file, -1, unix.SEEK_DATA))},
		unix.ERANGE: {r.SetXattr(file, "user."+long, nil, 0)},
		unix.E2BIG:  {r.SetXattr(file, "user.a", make([]byte, meta.MaxXattr+1), 0)},
		unix.ENOSPC: {r.Fallocate(root, file, 0, 0, 1<<50)},
		unix.EIO:    {fmt.Errorf("a disk: %w", unix.ENOENT), unix.ENOSPC},
	} {
		for i, err := range errs {
			if Errno(err) != want {
				t.Errorf("case %d of %s: got %v", i, unix.ErrnoName(want), err)
			}
		}
	}
	equal(t, "the usage after refusals", r.meta.Usage(), before)
	r.check()
}

func TestLinkLimit(t *testing.T) {
	r := newRig(t)
	file := r.file(Root, "file", nil)
	r.ok(r.meta.Update(func(tx *meta.Tx) error {
		in, err := tx.Inode(file)
		r.ok(err)
		in.Links = maxLinks - 1
		return tx.PutInode(in)
	}))
	r.must(r.Link(file, Root, "last"))
	r.refused(unix.EMLINK, errOf(r.Link(file, Root, "more")))
}

func TestReadOnly(t *testing.T) {
	r := newRig(t)
	file := r.file(Root, "file", []byte("data"))
	r.file(Root, "orphan", nil)
	r.ok(r.Unlink(Root, "orphan"))
	r.ok(r.Sync())
	r.crash()
	r.remount(true)
	before := r.counts().WrittenBytes
	_, _, openErr := r.Open(file, unix.O_RDWR)
	for _, err := range []error{
		openErr, errOf(r.Write(root, file, []byte{1}, 0)), r.truncate(file, 0), r.Fallocate(root, file, 0, 0, 1),
		errOf(r.Mkdir(root, Root, "new", 0)), errOf(r.Link(file, Root, "new")), r.Unlink(Root, "file"),
		r.Rename(root, Root, "file", Root, "new", 0), r.SetXattr(file, "user.a", nil, 0), r.RemoveXattr(file, "user.a"),
	} {
		r.refused(unix.EROFS, err)
	}
	r.holds(file, []byte("data"))
	r.ok(r.ReclaimOrphans())
	r.ok(r.Sync())
	r.remount(true)
	equal(t, "what was written", r.counts().WrittenBytes, before)
}
