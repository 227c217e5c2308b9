package reach

import (
	"context"
	"errors"
	"fmt"

	"github.com/pmdsfs/pmdsfs/internal/api"
	"github.com/pmdsfs/pmdsfs/internal/control"
	"github.com/pmdsfs/pmdsfs/internal/members"
	"github.com/pmdsfs/pmdsfs/internal/monitor"
	"github.com/pmdsfs/pmdsfs/internal/mounts"
	"github.com/pmdsfs/pmdsfs/internal/pool"
	"github.com/pmdsfs/pmdsfs/internal/text"
)

// A Pool is open, here or in another process.
type Pool struct {
	api.Service
	owner *control.Owner // nil if it is open here
	close func() error
}

// Open reaches a pool. If no process has it open, this one opens it and answers for it until Close.
func Open(ctx context.Context, env members.Env, name string, o members.OpenOptions) (*Pool, error) {
	var here *Pool
	owner, err := OwnerOr(ctx, env, name, func(l Location) error {
		env.Log = monitor.FileLog(l.Dir)
		p, err := pool.Open(env, l.Name, pool.Options{OpenOptions: o})
		if err != nil {
			return err
		}
		server, err := control.Serve(l.Dir, p)
		if err != nil {
			return errors.Join(err, p.Close())
		}
		here = &Pool{Service: p, close: func() error { return server.Close(p.Close) }}
		return nil
	})
	if owner != nil {
		return &Pool{owner, &owner.Owner, func() error { return nil }}, nil
	}
	return here, err
}

// Status returns the status of a pool in any state, and writes nothing to its disks.
func Status(ctx context.Context, env members.Env, name string, o members.OpenOptions) (status api.Status, err error) {
	owner, err := OwnerOr(ctx, env, name, func(l Location) (err error) {
		status, err = pool.Inspect(env, l.Name, o)
		return err
	})
	if owner != nil {
		return owner.Status(ctx)
	}
	return status, err
}

// Elsewhere reports whether another process has the pool, so that its jobs outlast this one.
func (p *Pool) Elsewhere() bool { return p.owner != nil }

// RefuseOwnFiles fails if a new disk lies in the pool's own filesystem.
func (p *Pool) RefuseOwnFiles(disks ...string) error {
	for _, disk := range disks {
		if p.owner != nil && len(p.owner.Mountpoint) > 0 && mounts.Contains(string(p.owner.Mountpoint), disk) {
			return fmt.Errorf("%s lies in the pool itself; give a directory on another disk", text.Name(disk))
		}
	}
	return nil
}

// Close ends the jobs of a pool that is open here, and makes all durable.
func (p *Pool) Close() error { return p.close() }
