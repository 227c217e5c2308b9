package meta

import (
	"errors"
	"testing"

	"golang.org/x/sys/unix"
)

func TestBadgerGetsNoWorkWithoutDescriptors(t *testing.T) {
	dir, err := lockIndexDir(t.TempDir())
	must(t, err)
	var limit unix.Rlimit
	must(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &limit))
	must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 8, Max: limit.Max}))
	err = dir.checkRoom(0)
	must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &limit))
	if !errors.Is(err, unix.EMFILE) {
		t.Errorf("got %v", err)
	}
	must(t, errors.Join(dir.checkRoom(0), dir.unlock()))
}
