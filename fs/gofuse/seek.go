package gofuse

import (
	"sync"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// Lseek first has the kernel write back the file's dirty pages, which it doesn't do by itself.
// They would otherwise pass for holes, and a sparse copy would leave them out.
func (d *driver) Lseek(_ <-chan struct{}, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	if from := int64(in.Offset); from >= 0 && d.writers.any(in.NodeId) {
		const toTheEnd = -1
		if !d.server.InodeNotify(in.NodeId, from, toTheEnd).Ok() {
			return fuse.EIO
		}
	}
	offset, err := d.fs.Lseek(in.NodeId, int64(in.Offset), in.Whence)
	out.Offset = uint64(offset)
	return status(err)
}

// writers counts the times that each file is open for writing. Only such a file has dirty pages.
type writers struct {
	mu     sync.Mutex
	counts map[uint64]int
}

func (w *writers) add(inode uint64, openFlags uint32, count int) {
	if openFlags&syscall.O_ACCMODE == syscall.O_RDONLY {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.counts[inode] += count; w.counts[inode] == 0 {
		delete(w.counts, inode)
	}
}

func (w *writers) any(inode uint64) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.counts[inode] > 0
}
