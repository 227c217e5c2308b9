package daemon

import (
	"cmp"
	"os"
	"os/signal"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/pmdsfs/pmdsfs/fs"
	"github.com/pmdsfs/pmdsfs/fs/bazil"
	"github.com/pmdsfs/pmdsfs/fs/gofuse"
	"github.com/pmdsfs/pmdsfs/internal/api"
	"github.com/pmdsfs/pmdsfs/internal/mounts"
	"github.com/pmdsfs/pmdsfs/internal/text"
)

var drivers = map[string]func(*fs.FS, string, fs.MountOptions, *zap.Logger) (fs.Mount, error){
	Bazil:  bazil.Mount,
	GoFuse: gofuse.Mount,
}

// mount serves the filesystem until it is unmounted.
func (p *process) mount(status api.Status) error {
	// Signals stay caught to the end, so that none cuts the last commit short.
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, unix.SIGTERM, unix.SIGINT)
	if !signal.Ignored(unix.SIGHUP) {
		signal.Notify(signals, unix.SIGHUP)
	}
	signal.Notify(make(chan os.Signal, 1), unix.SIGPIPE) // a reader of the log may go away

	options := fs.MountOptions{Source: cmp.Or(p.Source, p.pool.Name()), ReadOnly: p.ReadOnly, AllowOther: p.AllowOther, Flags: p.Flags}
	mounted, err := drivers[p.Driver](p.pool.FS(), p.Mountpoint, options, p.log)
	if err != nil {
		return err
	}
	entry, err := mounts.At(p.Mountpoint)
	if err != nil {
		p.log.Warn("the pool was unmounted at once, or another filesystem mounted on top", zap.Error(err))
	} else {
		defer p.announce(entry)()
	}
	p.log.Info("mounted", zap.String("pool", status.Name), zap.String("mountpoint", text.Name(p.Mountpoint)),
		zap.String("state", status.State), zap.String("driver", p.Driver), zap.String("kernels", status.Kernel))
	p.ready(status)
	p.tellSystemd(systemd.SdNotifyReady)

	ended := make(chan error, 1)
	go func() { ended <- mounted.Wait() }()
	for {
		select {
		case err := <-ended:
			p.tellSystemd(systemd.SdNotifyStopping)
			return err
		case received := <-signals:
			p.log.Info("unmounting", zap.Stringer("signal", received))
			p.leave(mounted, entry)
		}
	}
}

// announce lets commands and umount(8) find this process from its mount point.
func (p *process) announce(entry mounts.Mount) (withdraw func()) {
	if err := p.server.Mounted(entry.Mountpoint, entry.Device); err != nil {
		p.log.Warn("commands will find this mount only through its state directory", zap.Error(err))
	}
	withdraw, err := entry.Announce()
	if err != nil {
		p.log.Warn("umount may not wait for the last commit, as `pmdsfs unmount` does", zap.Error(err))
	}
	return withdraw
}

// leave unmounts. Programs that still have files open are served until they close them.
func (p *process) leave(mounted fs.Mount, entry mounts.Mount) {
	if now, err := mounts.At(p.Mountpoint); err != nil || now != entry {
		p.log.Warn("the pool is no longer at its mount point; it closes when nothing uses it")
		return
	}
	if mounted.Unmount() == nil {
		return
	}
	if err := entry.Detach(); err != nil {
		p.log.Error("the pool stays mounted", zap.Error(err))
		return
	}
	p.log.Warn("the mount point was busy; the pool closes when the last program lets go of it")
}

func (p *process) tellSystemd(state string) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		p.log.Warn("systemd can't be told", zap.String("state", state), zap.Error(err))
	}
}
