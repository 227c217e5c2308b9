package bazil

import (
	"sync"
	"syscall"

	"bazil.org/fuse"

	"github.com/pmdsfs/pmdsfs/fs"
	"github.com/pmdsfs/pmdsfs/fs/internal/kernel"
)

// readBuffers hold a reply to READ or READDIR, header and all.
var readBuffers = sync.Pool{New: func() any { return new([]byte) }}

func borrow(size int) *[]byte {
	buffer := readBuffers.Get().(*[]byte)
	if size += headerSize; cap(*buffer) < size {
		*buffer = make([]byte, max(size, min(2*cap(*buffer), headerSize+kernel.MaxRequest)))
	}
	*buffer = (*buffer)[:size]
	return buffer
}

func (s *server) create(r *fuse.CreateRequest, c fs.Caller) error {
	attr, err := s.fs.Mknod(c, uint64(r.Node), r.Name, rawMode(r.Mode), 0)
	if err != nil {
		return err
	}
	handle, flags, err := s.version.Open(s.fs, attr.Inode, uint32(r.Flags))
	if err != nil {
		s.fs.Forget(attr.Inode, 1)
		return err
	}
	s.to(&r.Header).created(attr, handle, flags)
	return nil
}

func (s *server) open(r *fuse.OpenRequest) error {
	switch {
	case r.Dir && s.version.SkipsOpendir():
		r.RespondError(syscall.ENOSYS)
	case r.Dir:
		r.Respond(&fuse.OpenResponse{})
	default:
		handle, flags, err := s.version.Open(s.fs, uint64(r.Node), uint32(r.Flags))
		if err != nil {
			return err
		}
		r.Respond(&fuse.OpenResponse{Handle: fuse.HandleID(handle), Flags: fuse.OpenResponseFlags(flags)})
	}
	return nil
}

func (s *server) read(r *fuse.ReadRequest) error {
	buffer := borrow(r.Size)
	defer readBuffers.Put(buffer)
	n, err := s.fs.Read(uint64(r.Node), fs.Handle(r.Handle), (*buffer)[headerSize:], r.Offset)
	if err == nil {
		s.to(&r.Header).send((*buffer)[:headerSize+n])
	}
	return err
}

func (s *server) readDir(r *fuse.ReadRequest) error {
	buffer := borrow(r.Size)
	defer readBuffers.Put(buffer)
	message := (*buffer)[:headerSize]
	err := s.fs.ReadDir(uint64(r.Node), uint64(r.Offset), func(e fs.DirEntry) bool {
		fits := len(message)+direntSize(e) <= len(*buffer)
		if fits {
			message = appendDirent(message, e)
		}
		return fits
	})
	if err == nil {
		s.to(&r.Header).send(message)
	}
	return err
}

func (s *server) write(r *fuse.WriteRequest, c fs.Caller) error {
	n, err := kernel.Write(s.fs, c, uint64(r.Node), uint64(r.Handle), uint32(r.Flags), r.Data, r.Offset)
	if err == nil {
		r.Respond(&fuse.WriteResponse{Size: n})
	}
	return err
}
