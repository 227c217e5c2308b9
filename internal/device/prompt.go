package device

import (
	"errors"

	"github.com/pmdsfs/pmdsfs/disks"
	"github.com/pmdsfs/pmdsfs/internal/direct"
)

var errNotPrompt = errors.New("no prompt answer")

// ReadPromptly reads from a real device whose table has been loaded.
func (d *Disk) ReadPromptly(id disks.PieceID, p []byte, offset int64) bool {
	device, ok := d.medium.(*blockDevice)
	if !ok || d.closed.Load() {
		return false
	}
	var room lease
	d.locked(func() {
		if d.table == nil {
			return
		}
		if e, size := d.table.find(id); e != nil && offset <= size-int64(len(p)) {
			room = d.lease(d.table, e)
		}
	})
	if room.entry == nil {
		return false
	}
	defer room.end()
	return room.transfer(p, offset, device.readPromptly) == nil
}

func (b *blockDevice) readPromptly(p []byte, offset int64) error {
	return b.use(func(fd int) error {
		if !direct.ReadPromptly(fd, p, offset) {
			return errNotPrompt
		}
		return nil
	})
}
