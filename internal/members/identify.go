package members

import (
	"errors"
	"fmt"
	"strings"

	"github.com/pmdsfs/pmdsfs/disks"
	"github.com/pmdsfs/pmdsfs/internal/label"
	"github.com/pmdsfs/pmdsfs/internal/state"
	"github.com/pmdsfs/pmdsfs/internal/text"
)

// Identify returns the pool that has this name or id, or a disk at this path. It takes no lock.
func Identify(env Env, pool string) (disks.PoolID, error) {
	id, _, err := identify(env, pool)
	return id, err
}

// identify also returns where to start looking for the disks.
func identify(env Env, pool string) (disks.PoolID, []string, error) {
	var unknown error
	if !strings.Contains(pool, "/") {
		known, err := env.State.Lookup(pool)
		if pool == "" || !errors.Is(err, state.ErrUnknown) {
			return known.ID, known.Disks, err
		}
		unknown = err
	}
	found := env.sightAll([]string{pool}, indefinitely, env.sight)
	defer env.closeUntaken(found)
	switch s := found[0]; {
	case s.err == nil:
		return s.Pool, []string{s.Path}, nil
	case errors.Is(s.err, label.ErrUnsupported):
		return disks.PoolID{}, nil, fmt.Errorf("%s: %w", text.Name(s.Path), s.err)
	case unknown != nil:
		return disks.PoolID{}, nil, unknown
	default:
		return disks.PoolID{}, nil, fmt.Errorf("no pool is found at %s: %w; give the pool's name, or the path of another of its disks",
			text.Name(s.Path), s.err)
	}
}

// mayAppear reports whether a pool that can't be identified was given by a disk that may be late.
func mayAppear(pool string, err error) bool {
	return strings.Contains(pool, "/") && !errors.Is(err, label.ErrUnsupported)
}
