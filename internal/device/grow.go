package device

import (
	"errors"
	"fmt"

	"github.com/pmdsfs/pmdsfs/disks"
)

// grow moves the second header, label and table to the end of a device that has become larger, once
// they fit in the new room. The first header then switches to them. layoutIO is held.
func (d *Disk) grow(latest []byte) error {
	space, err := d.medium.Space()
	before, after := *d.layout, *d.layout
	if after.size = wholeBlocks(space.Size); err != nil || after.pageAt(1, 0) < before.size {
		return err
	}
	t, err := d.load()
	if err != nil {
		return err
	}
	label, err := d.readLabel(before, 1)
	if errors.Is(err, disks.ErrNoLabel) {
		label, err = latest, nil
	}
	if err != nil {
		return err
	}
	if err := d.writeTail(t, after, label); err != nil {
		return err
	}
	if err := d.switchLayout(after); err != nil {
		d.broken = fmt.Errorf("growing was interrupted, so the disk must be opened again: %w", err)
		return d.broken
	}
	d.layout = &after
	d.locked(func() {
		t.layout = after
		t.free.give(run{before.units(), after.units() - before.units()})
	})
	return nil
}

func (d *Disk) writeTail(t *table, l layout, label []byte) error {
	// After this, the first copy of the table is durable and nothing depends on the second.
	d.locked(t.markAllDirty)
	if err := d.settle(t); err != nil {
		return err
	}
	for index := range l.pages {
		var stored []byte
		d.locked(func() {
			if p := &t.pages[index]; p.sequence != 0 {
				stored = l.encodePage(p, index)
			}
		})
		if stored == nil {
			continue
		}
		if err := d.medium.Write(stored, l.pageAt(1, index)); err != nil {
			return err
		}
	}
	if err := d.medium.Write(l.frame(label), l.labelAt(1)); err != nil {
		return err
	}
	if err := d.medium.Write(l.header(), l.headerAt(1)); err != nil {
		return err
	}
	return d.flushLayout(Purpose{Step: FlushLayout})
}

func (d *Disk) switchLayout(l layout) error {
	if err := d.medium.Write(l.header(), l.headerAt(0)); err != nil {
		return err
	}
	return d.flushLayout(Purpose{Step: FlushLayout})
}
