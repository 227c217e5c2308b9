package gofuse

import (
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/pmdsfs/pmdsfs/fs"
	"github.com/pmdsfs/pmdsfs/fs/internal/kernel"
)

func (d *driver) Create(_ <-chan struct{}, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	attr, err := d.fs.Mknod(caller(&in.InHeader), in.NodeId, name, in.Mode, 0)
	if err != nil {
		return status(err)
	}
	out.EntryOut = entryOf(&attr)
	if err = d.open(attr.Inode, in.Flags, &out.OpenOut); err != nil {
		d.fs.Forget(attr.Inode, 1)
	}
	return status(err)
}

func (d *driver) Open(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	return status(d.open(in.NodeId, in.Flags, out))
}

func (d *driver) open(inode uint64, flags uint32, out *fuse.OpenOut) (err error) {
	if out.Fh, out.OpenFlags, err = d.version.Open(d.fs, inode, flags); err == nil {
		d.writers.add(inode, flags, 1)
	}
	return err
}

func (d *driver) Release(_ <-chan struct{}, in *fuse.ReleaseIn) {
	d.writers.add(in.NodeId, in.Flags, -1)
	d.fs.Release(fs.Handle(in.Fh))
}

// Flush tells the kernel not to ask again. It still writes a file's pages back when that is closed.
func (d *driver) Flush(<-chan struct{}, *fuse.FlushIn) fuse.Status { return fuse.ENOSYS }

func (d *driver) Read(_ <-chan struct{}, in *fuse.ReadIn, buffer []byte) (fuse.ReadResult, fuse.Status) {
	n, err := d.fs.Read(in.NodeId, fs.Handle(in.Fh), buffer, int64(in.Offset))
	return fuse.ReadResultData(buffer[:n]), status(err)
}

func (d *driver) Write(_ <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	n, err := kernel.Write(d.fs, caller(&in.InHeader), in.NodeId, in.Fh, in.WriteFlags, data, int64(in.Offset))
	return uint32(n), status(err)
}

func (d *driver) Fallocate(_ <-chan struct{}, in *fuse.FallocateIn) fuse.Status {
	return status(d.fs.Fallocate(caller(&in.InHeader), in.NodeId, in.Mode, int64(in.Offset), int64(in.Length)))
}

func (d *driver) Fsync(<-chan struct{}, *fuse.FsyncIn) fuse.Status { return status(d.fs.Sync()) }
