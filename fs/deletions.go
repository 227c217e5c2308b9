package fs

import (
	"sync"
	"sync/atomic"
)

// maxQueued bounds the queue of deletions. Those that don't fit are found by their orphan marks.
const maxQueued = 1 << 16

// deletions is the queue of inodes that have neither names nor references.
type deletions struct {
	worker   sync.WaitGroup
	finished atomic.Uint64 // how many orphans have been dealt with

	mu      sync.Mutex
	queue   []uint64
	running bool
	missed  bool // some are in no queue: it was full, or their deletion failed
}

// add queues an inode, and says whether the caller has to start the worker.
func (d *deletions) add(inode uint64) (start bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.queue) < maxQueued {
		d.queue = append(d.queue, inode)
	} else {
		d.missed = true
	}
	if start = !d.running; start {
		d.running = true
		d.worker.Add(1)
	}
	return start
}

// next hands the worker all that is waiting. It stops if there is nothing, or it has failed.
func (d *deletions) next(failed bool) (queue []uint64, missed bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !failed {
		queue, missed = d.queue, d.missed
	}
	d.queue, d.missed = nil, failed
	d.running = len(queue) > 0 || missed
	return queue, missed
}

func (d *deletions) behind() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.running || d.missed
}

// unlinked is called once the transaction that took an inode's last name has been kept.
func (f *FS) unlinked(inode uint64) {
	if f.references.unlink(inode) {
		f.deleteSoon(inode)
	}
}

func (f *FS) deleteSoon(inode uint64) {
	if f.deletions.add(inode) {
		f.scheduler.Go(f.deleteQueued)
	}
}

func (f *FS) deleteQueued() {
	defer f.deletions.worker.Done()
	var err error
	for {
		switch queue, missed := f.deletions.next(err != nil); {
		case missed:
			err = f.ReclaimOrphans()
		case len(queue) > 0:
			err = f.reclaimAll(queue)
		default:
			return
		}
	}
}
