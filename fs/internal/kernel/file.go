package kernel

import "github.com/pmdsfs/pmdsfs/fs"

const (
	// The flags of a reply to OPEN.
	openDirectIO  = 1 << 0
	openKeepCache = 1 << 1
	// writeCache marks a WRITE from the page cache, whose handle is only a guess.
	writeCache = 1 << 0

	// uncached is the handle of a file that bypasses the page cache. To fs it is like no handle.
	uncached = 1 << 63
)

// Open opens a file, and returns the handle and flags of the reply.
func (v Version) Open(f *fs.FS, inode uint64, flags uint32) (handle uint64, reply uint32, err error) {
	h, direct, err := f.Open(inode, flags)
	// Before Linux 6.6, such a write leaves stale pages for other readers.
	if direct && v.Minor >= 39 {
		f.Release(h)
		return uncached, openKeepCache | openDirectIO, err
	}
	return uint64(h), openKeepCache, err
}

// Write does a WRITE. The kernel sees to a file's times and privileges, also under O_DIRECT,
// except on a handle that it was told not to cache.
func Write(f *fs.FS, c fs.Caller, inode, handle uint64, flags uint32, p []byte, offset int64) (int, error) {
	if handle == uncached && flags&writeCache == 0 {
		return f.Write(c, inode, p, offset)
	}
	return f.WriteBack(inode, p, offset)
}
