package meta

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"
)

// Badger writes through mmap, where a full filesystem is a SIGBUS, so it is given work
// only while there is room for all that may follow: its logs, new tables and compactions.
const (
	writingRoom = 128 << 20
	closingRoom = 32 << 20
)

// The seal lists the files of a closed index with their hashes.
const sealName = "seal"

// An indexDir is the locked directory of an index.
type indexDir struct {
	path string
	file *os.File
}

func lockIndexDir(path string) (*indexDir, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return nil, errors.Join(fmt.Errorf("lock %s: %w", path, err), file.Close())
	}
	return &indexDir{path, file}, nil
}

func (d *indexDir) unlock() error { return d.file.Close() }

func (d *indexDir) checkRoom(needed uint64) error {
	var s unix.Statfs_t
	if err := unix.Fstatfs(int(d.file.Fd()), &s); err != nil {
		return indexError(err)
	}
	const filesNeeded = 64
	// A filesystem with no limit on blocks or on files reports a total of zero.
	if s.Blocks > 0 && s.Bavail*uint64(s.Bsize) < needed || s.Files > 0 && s.Ffree < filesNeeded {
		return errStateFull
	}
	return nil
}

func (d *indexDir) empty() error {
	entries, err := os.ReadDir(d.path)
	for _, entry := range entries {
		err = errors.Join(err, os.RemoveAll(filepath.Join(d.path, entry.Name())))
	}
	return err
}

func (d *indexDir) seal() error {
	listing, err := d.listing()
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(d.path, sealName), listing, 0o600)
}

// unseal removes the seal and says whether there was one. A broken seal is an error.
func (d *indexDir) unseal() (sealed bool, err error) {
	name := filepath.Join(d.path, sealName)
	want, err := os.ReadFile(name)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	listing, err := d.listing()
	if err != nil {
		return false, err
	}
	if !bytes.Equal(listing, want) {
		return false, errors.New("its files have changed since it was closed")
	}
	return true, os.Remove(name)
}

func (d *indexDir) listing() (listing []byte, err error) {
	entries, err := os.ReadDir(d.path)
	if err != nil {
		return nil, err
	}
	buffer := make([]byte, 256<<10)
	for _, entry := range entries {
		if entry.Name() == sealName {
			continue
		}
		file, err := os.Open(filepath.Join(d.path, entry.Name()))
		if err != nil {
			return nil, err
		}
		hash := xxh3.New()
		size, err := io.CopyBuffer(hash, struct{ io.Reader }{file}, buffer)
		if err := errors.Join(err, file.Close()); err != nil {
			return nil, err
		}
		listing = fmt.Appendf(listing, "%016x %d %s\n", hash.Sum64(), size, entry.Name())
	}
	return listing, nil
}
