package reach

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/pmdsfs/pmdsfs/disks"
	"github.com/pmdsfs/pmdsfs/internal/control"
	"github.com/pmdsfs/pmdsfs/internal/members"
	"github.com/pmdsfs/pmdsfs/internal/mounts"
)

// How long to wait for a process that has the pool, by what is known of it.
const (
	silentPatience    = 10 * time.Second // it has the lock and doesn't answer
	unmountedPatience = 3 * time.Second  // it may not have noticed yet that it was unmounted
	closingPatience   = 15 * time.Minute // it is making its last commit
	retryInterval     = 100 * time.Millisecond
)

// OwnerOr returns the process that has the pool open. If there is none it calls take, which
// locks the pool, and returns nil with take's error. It waits for a process that is letting go.
func OwnerOr(ctx context.Context, env members.Env, name string, take func(Location) error) (*control.Client, error) {
	start := time.Now()
	for lastHeard := start; ; time.Sleep(retryInterval) {
		owner, location, err := find(ctx, env, name)
		switch {
		case err != nil:
			return nil, err
		case owner == nil:
			if err := take(location); !errors.Is(err, disks.ErrLocked) || time.Since(lastHeard) > silentPatience {
				return nil, err
			}
			continue
		case owner.Owner.Closing && time.Since(start) < closingPatience:
		case IsDetached(owner.Owner) && time.Since(start) < unmountedPatience:
		default:
			return owner, nil
		}
		lastHeard = time.Now()
	}
}

// IsDetached reports whether a process's mount has left the table of mounts.
func IsDetached(owner control.Owner) bool {
	if owner.Device == "" {
		return false
	}
	places, err := mounts.Of(owner.Device)
	return err == nil && !slices.ContainsFunc(places, func(m mounts.Mount) bool { return m.Mountpoint == string(owner.Mountpoint) })
}
