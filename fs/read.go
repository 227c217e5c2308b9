package fs

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/pmdsfs/pmdsfs/meta"
	"github.com/pmdsfs/pmdsfs/stripe"
)

// maxPrefetched bounds the extents that one read looks up ahead of itself.
const maxPrefetched = 2048

// Read fills p from an offset of a file. It reads less only at the file's end.
func (f *FS) Read(inode uint64, h Handle, p []byte, offset int64) (int, error) {
	if offset < 0 {
		return 0, errInvalid
	}
	var buffer [4]meta.Extent
	extents, size := buffer[:0], int64(0)
	room := p
	unpin := func() {
		for _, e := range extents {
			f.store.Unpin(e.Segment)
		}
		extents = extents[:0]
	}
	defer unpin()
	err := f.meta.View(func(tx *meta.Tx) error {
		unpin()
		in, err := regularFile(tx, inode)
		if err != nil {
			return err
		}
		size = in.Size
		p = room[:min(int64(len(room)), max(size-offset, 0))]
		return tx.Extents(inode, offset, offset+int64(len(p)), func(e meta.Extent) bool {
			if !e.Reserved {
				f.store.Pin(e.Segment)
				extents = append(extents, e)
			}
			return true
		})
	})
	if err == nil {
		f.readAhead(inode, h, offset, int64(len(p)), size)
		err = f.fill(p, offset, extents)
	}
	if err != nil {
		if f.damaged != nil && errors.Is(err, stripe.ErrLost) {
			f.damaged(inode)
		}
		return 0, f.report("read", inode, err)
	}
	return len(p), nil
}

// fill reads extents into p, which stands for the file from offset on, and zeroes the gaps.
func (f *FS) fill(p []byte, offset int64, extents []meta.Extent) error {
	var filled int64
	for _, e := range extents {
		start, end := e.Offset-offset, e.End()-offset
		clear(p[filled:start])
		if err := f.store.Read(p[start:end], e.Segment, e.SegmentOffset); err != nil {
			return err
		}
		filled = end
	}
	clear(p[filled:])
	return nil
}

func (f *FS) readAhead(inode uint64, h Handle, offset, length, size int64) {
	s, window := f.handles.stream(h)
	if s == nil || length == 0 {
		return
	}
	from, to := s.advance(offset, length, window)
	if to = min(to, size); from >= to {
		return
	}
	f.handles.prefetching(h)
	var spans []stripe.Span
	// The read that needs these extents will report a failure to find them.
	_ = f.meta.View(func(tx *meta.Tx) error {
		spans = nil
		left := maxPrefetched
		return tx.Extents(inode, from, to, func(e meta.Extent) bool {
			if !e.Reserved {
				spans = joinSpan(spans, e.Span())
			}
			left--
			return left > 0
		})
	})
	for _, span := range spans {
		f.store.Prefetch(span)
	}
}

func joinSpan(spans []stripe.Span, next stripe.Span) []stripe.Span {
	if len(spans) > 0 {
		if last := &spans[len(spans)-1]; last.Segment == next.Segment && last.Offset+last.Length == next.Offset {
			last.Length += next.Length
			return spans
		}
	}
	return append(spans, next)
}

// Lseek finds the next data or hole, for SEEK_DATA and SEEK_HOLE. Reserved space is a hole.
func (f *FS) Lseek(inode uint64, offset int64, whence uint32) (found int64, err error) {
	if whence != unix.SEEK_DATA && whence != unix.SEEK_HOLE {
		return 0, errInvalid
	}
	err = f.meta.View(func(tx *meta.Tx) error {
		in, err := regularFile(tx, inode)
		switch {
		case err != nil:
			return err
		case offset < 0 || offset >= in.Size:
			return errPastEnd
		case whence == unix.SEEK_DATA:
			found, err = nextData(tx, &in, offset)
		default:
			found, err = nextHole(tx, &in, offset)
		}
		return err
	})
	return found, f.report("lseek", inode, err)
}

func nextData(tx *meta.Tx, in *meta.Inode, offset int64) (int64, error) {
	found := false
	err := tx.Extents(in.Number, offset, in.Size, func(e meta.Extent) bool {
		offset, found = e.Offset, !e.Reserved
		return !found
	})
	if err == nil && !found {
		err = errPastEnd
	}
	return offset, err
}

func nextHole(tx *meta.Tx, in *meta.Inode, offset int64) (int64, error) {
	err := tx.Extents(in.Number, offset, in.Size, func(e meta.Extent) bool {
		if e.Reserved || e.Offset > offset {
			return false
		}
		offset = e.End()
		return true
	})
	return offset, err
}
