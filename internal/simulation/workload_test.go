package simulation

import (
	"errors"
	"fmt"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/pmdsfs/pmdsfs/fs"
)

const (
	maxNames    = 8
	maxFileSize = 300 << 10
	xattrName   = "user.note"
)

var root fs.Caller

// readTree reads everything through the filesystem.
func readTree(f *fs.FS) (tree, error) {
	var entries []fs.DirEntry
	err := f.ReadDir(fs.Root, 0, func(e fs.DirEntry) bool {
		if e.Type == unix.S_IFREG {
			entries = append(entries, e)
		}
		return true
	})
	got, byInode := tree{}, map[uint64]*file{}
	for _, e := range entries {
		if byInode[e.Inode] == nil && err == nil {
			byInode[e.Inode], err = readFile(f, e.Inode)
		}
		got[e.Name] = byInode[e.Inode]
	}
	return got, err
}

func readFile(f *fs.FS, inode uint64) (*file, error) {
	attr, err := f.GetAttr(inode)
	if err != nil {
		return nil, err
	}
	data := make([]byte, attr.Size)
	if n, err := f.Read(inode, 0, data, 0); err != nil || n != len(data) {
		return nil, fmt.Errorf("read %d of %d bytes of inode %d: %w", n, len(data), inode, err)
	}
	xattr, err := f.GetXattr(inode, xattrName, 64<<10)
	if fs.Errno(err) == syscall.ENODATA {
		err = nil
	}
	return &file{data, string(xattr)}, err
}

// size is as often tiny as large.
func (w *world) size(limit int) int { return w.rand.IntN(max(limit>>w.rand.IntN(8), 1)) }

func (w *world) bytes(size int) []byte {
	data := make([]byte, size)
	_, _ = w.content.Read(data)
	return data
}

// operate does one thing to the files, and to the model.
func (w *world) operate(f *fs.FS) error {
	name, other := fmt.Sprint("f", w.rand.IntN(maxNames)), fmt.Sprint("f", w.rand.IntN(maxNames))
	if w.model.now()[name] == nil {
		w.model.apply(nil, func(t tree) { t[name] = &file{} })
		attr, err := f.Mknod(root, fs.Root, name, unix.S_IFREG|0o644, 0)
		f.Forget(attr.Inode, 1)
		return err
	}
	attr, err := f.Lookup(fs.Root, name)
	if err != nil {
		return err
	}
	switch kind := w.rand.IntN(16); {
	case kind == 0:
		if w.oneIn(2) { // else it stays open, and becomes an orphan
			defer f.Forget(attr.Inode, 1)
		}
		w.model.apply(nil, func(t tree) { delete(t, name) })
		return f.Unlink(fs.Root, name)
	case kind <= 2:
		defer f.Forget(attr.Inode, 1)
		return w.rename(f, attr.Inode, name, other, kind == 1)
	default:
		defer f.Forget(attr.Inode, 1)
		return w.change(f, attr.Inode, name)
	}
}

func (w *world) rename(f *fs.FS, inode uint64, name, other string, keep bool) error {
	switch t := w.model.now(); {
	case t[name] == t[other]:
		return nil
	case keep && t[other] == nil:
		w.model.apply(nil, func(t tree) { t[other] = t[name] })
		_, err := f.Link(inode, fs.Root, other)
		if err == nil {
			f.Forget(inode, 1)
		}
		return err
	}
	w.model.apply(nil, func(t tree) {
		t[other] = t[name]
		delete(t, name)
	})
	return f.Rename(root, fs.Root, name, fs.Root, other, 0)
}

func (w *world) change(f *fs.FS, inode uint64, name string) (err error) {
	offset := w.rand.IntN(len(w.model.now()[name].data) + 1000)
	offset = min(offset, maxFileSize-1)
	length := 1 + w.size(maxFileSize-offset)
	switch w.rand.IntN(10) {
	case 0:
		w.model.apply(nil, func(t tree) { t[name].resize(length) })
		_, err = f.SetAttr(root, inode, fs.Change{Set: fs.SetSize, Size: int64(length)})
	case 1:
		w.model.apply(nil, func(t tree) { t[name].write(make([]byte, max(min(length, len(t[name].data)-offset), 0)), offset) })
		err = f.Fallocate(root, inode, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, int64(offset), int64(length))
	case 2:
		value := w.bytes(1 + w.size(20<<10))
		w.model.apply(nil, func(t tree) { t[name].xattr = string(value) })
		err = f.SetXattr(inode, xattrName, value, 0)
	default:
		data := w.bytes(length)
		w.model.apply(&write{name, data, offset}, func(t tree) { t[name].write(data, offset) })
		var n int
		if n, err = f.Write(root, inode, data, int64(offset)); err == nil && n != len(data) {
			err = errors.New("a short write gave no error")
		}
	}
	return err
}
