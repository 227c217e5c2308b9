package fs

import (
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// A twin is an inode that is held both in the filesystem and in the kernel's tmpfs.
type twin struct {
	inode uint64
	fd    int
}

// A model does each operation on both, and compares what comes of it.
type model struct {
	*rig
	*rand.Rand
	top         twin
	dirs, files []twin
}

func TestAgainstTmpfs(t *testing.T) {
	for seed := range uint64(6) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			m := newModel(t, seed)
			for range 4 {
				for range 600 {
					m.step()
				}
				for _, w := range slices.Concat(m.dirs, m.files) {
					m.compare(w)
				}
				m.letGo()
				if m.IntN(2) == 0 {
					m.remount(false)
				} else {
					m.ok(m.Sync())
					m.crash()
					m.ok(m.ReclaimOrphans())
				}
				inodes := map[uint64]bool{}
				m.walk(m.top, inodes)
				equal(t, "the number of inodes", m.meta.Usage().Inodes, int64(len(inodes)))
				equal(t, "the number of references", len(m.references.counts), 0)
				m.check()
			}
		})
	}
}

func newModel(t *testing.T, seed uint64) *model {
	m := &model{rig: newRig(t), Rand: rand.New(rand.NewPCG(seed, 0))}
	path, err := os.MkdirTemp("/dev/shm", "pmdsfs-model")
	m.ok(err)
	fd, err := unix.Open(path, unix.O_DIRECTORY, 0)
	m.ok(err)
	m.top = twin{Root, fd}
	t.Cleanup(func() {
		m.letGo()
		unix.Close(fd)
		os.RemoveAll(path)
	})
	return m
}

func (m *model) letGo() {
	for _, w := range slices.Concat(m.dirs, m.files) {
		unix.Close(w.fd)
	}
	m.dirs, m.files = nil, nil
}

func (m *model) place() (twin, string) {
	name := string(rune('a' + m.IntN(4)))
	if i := m.IntN(len(m.dirs) + 1); i < len(m.dirs) {
		return m.dirs[i], name
	}
	return m.top, name
}

func (m *model) agree(what string, got, want error) bool {
	m.t.Helper()
	errno, _ := want.(syscall.Errno) //nolint:errorlint // system calls return it bare
	if Errno(got) != errno {
		m.t.Fatalf("%s: got %v, and tmpfs %v", what, got, want)
	}
	return got == nil
}

func (m *model) step() {
	dir, name := m.place()
	switch op := m.IntN(20); {
	case op < 2:
		a, err := m.Mkdir(root, dir.inode, name, 0o700)
		m.keep(m.agree("mkdir", err, unix.Mkdirat(dir.fd, name, 0o700)), dir, name, a)
	case op < 4:
		a, err := m.Mknod(root, dir.inode, name, unix.S_IFREG|0o600, 0)
		m.keep(m.agree("mknod", err, unix.Mknodat(dir.fd, name, unix.S_IFREG|0o600, 0)), dir, name, a)
	case op < 7:
		a, err := m.Lookup(dir.inode, name)
		m.keep(m.agree("lookup", err, unix.Faccessat(dir.fd, name, 0, 0)), dir, name, a)
	case op < 8:
		m.agree("unlink", m.Unlink(dir.inode, name), unix.Unlinkat(dir.fd, name, 0))
	case op < 9:
		m.agree("rmdir", m.Rmdir(dir.inode, name), unix.Unlinkat(dir.fd, name, unix.AT_REMOVEDIR))
	case op < 14:
		to, newName := m.place()
		flags := []uint32{0, 0, unix.RENAME_NOREPLACE, unix.RENAME_EXCHANGE}[m.IntN(4)]
		m.agree(fmt.Sprint("rename with flags ", flags), m.Rename(root, dir.inode, name, to.inode, newName, flags),
			unix.Renameat2(dir.fd, name, to.fd, newName, uint(flags)))
	case len(m.files) == 0:
	case op < 15:
		w := m.files[m.IntN(len(m.files))]
		a, err := m.Link(w.inode, dir.inode, name)
		want := unix.Linkat(unix.AT_FDCWD, fmt.Sprint("/proc/self/fd/", w.fd), dir.fd, name, unix.AT_SYMLINK_FOLLOW)
		m.keep(m.agree("link", err, want), dir, name, a)
	default:
		m.change(m.files[m.IntN(len(m.files))])
	}
}

func (m *model) change(w twin) {
	offset, length := m.Int64N(1<<m.IntN(19)), 1+m.Int64N(1<<m.IntN(17))
	switch m.IntN(8) {
	case 0:
		m.agree("truncate", m.truncate(w.inode, offset), unix.Ftruncate(w.fd, offset))
	case 1, 2:
		mode := []uint32{0, keepSize, punchHole | keepSize, zeroRange, zeroRange | keepSize}[m.IntN(5)]
		if mode&zeroRange != 0 { // which tmpfs lacks
			m.ok(unix.Fallocate(w.fd, punchHole|keepSize, offset, length))
		}
		m.agree("fallocate", m.Fallocate(root, w.inode, mode, offset, length), unix.Fallocate(w.fd, mode&^zeroRange, offset, length))
	case 3:
		got, want := noise(0, int(length)), make([]byte, length)
		n, err := m.Read(w.inode, 0, got, offset)
		wantN, wantErr := unix.Pread(w.fd, want, offset)
		m.agree("read", err, wantErr)
		equal(m.t, "what was read is right", string(got[:n]) == string(want[:wantN]), true)
	default:
		p := noise(m.Uint64(), int(length))
		m.agree("write", errOf(m.Write(root, w.inode, p, offset)), errOf(unix.Pwrite(w.fd, p, offset)))
	}
	if m.IntN(20) == 0 {
		m.ok(m.Sync())
	}
}

func (m *model) open(dir twin, name string, a Attr) twin {
	flags := unix.O_RDWR
	if a.Mode&unix.S_IFDIR != 0 {
		flags = unix.O_DIRECTORY
	}
	fd, err := unix.Openat(dir.fd, name, flags, 0)
	m.ok(err)
	return twin{a.Inode, fd}
}

// keep holds on to an inode that was found, in place of another if there are enough.
func (m *model) keep(found bool, dir twin, name string, a Attr) {
	if !found {
		return
	}
	held := &m.files
	if a.Mode&unix.S_IFDIR != 0 {
		held = &m.dirs
	}
	if *held = append(*held, m.open(dir, name, a)); len(*held) > 6 {
		w := (*held)[0]
		*held = (*held)[1:]
		m.compare(w)
		m.Forget(w.inode, 1)
		unix.Close(w.fd)
	}
}

func (m *model) compare(w twin) {
	var want unix.Stat_t
	m.ok(unix.Fstat(w.fd, &want))
	got := m.stat(w.inode)
	equal(m.t, "the type", got.Mode&unix.S_IFMT, want.Mode&unix.S_IFMT)
	equal(m.t, "the link count", int64(got.Links), int64(want.Nlink))
	if want.Mode&unix.S_IFDIR == 0 {
		p := make([]byte, want.Size)
		m.ok(errOf(unix.Pread(w.fd, p, 0)))
		m.holds(w.inode, p)
	}
}

func (m *model) walk(dir twin, inodes map[uint64]bool) {
	inodes[dir.inode] = true
	m.compare(dir)
	m.ok(errOf(unix.Seek(dir.fd, 0, io.SeekStart)))
	buffer := make([]byte, 4096)
	n, err := unix.ReadDirent(dir.fd, buffer)
	m.ok(err)
	_, _, want := unix.ParseDirent(buffer[:n], -1, nil)
	var got []string
	m.ok(m.ReadDirPlus(dir.inode, 2, func(e DirEntry, a Attr) bool {
		got = append(got, e.Name)
		equal(m.t, "the entry's type", e.Type, a.Mode&unix.S_IFMT)
		w := m.open(dir, e.Name, a)
		defer unix.Close(w.fd)
		defer m.Forget(w.inode, 1)
		if inodes[w.inode] = true; e.Type == unix.S_IFDIR {
			m.walk(w, inodes)
		} else {
			m.compare(w)
		}
		return true
	}))
	slices.Sort(got)
	slices.Sort(want)
	equal(m.t, "the listing", fmt.Sprint(got), fmt.Sprint(want))
}
