package members

import (
	"errors"

	"github.com/pmdsfs/pmdsfs/disks"
	"github.com/pmdsfs/pmdsfs/internal/label"
)

// copies is what is known of the two copies of a disk's label.
type copies struct {
	label.Label     // the newest intact one
	next        int // the other, which the next write replaces
	bad         int // how many were not intact
}

// readCopies fails with disks.ErrNoLabel only if it is sure that there is none.
// With label.ErrUnsupported, it tells the pool.
func readCopies(d disks.Disk) (copies, error) {
	var c copies
	failure := disks.ErrNoLabel
	for which := range disks.LabelCopies {
		l, err := readCopy(d, which)
		switch {
		case errors.Is(err, label.ErrUnsupported):
			return copies{Label: l}, err
		case err != nil:
			c.bad++
			if !errors.Is(err, disks.ErrNoLabel) {
				failure = err
			}
		case which == c.bad || l.Serial > c.Serial:
			c.Label, c.next = l, other(which)
		}
	}
	if c.bad == disks.LabelCopies {
		return c, failure
	}
	return c, nil
}

func readCopy(d disks.Disk, which int) (label.Label, error) {
	data, err := d.ReadLabel(which)
	if err != nil {
		return label.Label{}, err
	}
	return label.Decode(data)
}

func other(which int) int { return (which + 1) % disks.LabelCopies }

// stage returns the write that makes l the newest copy, and what to call once that has
// succeeded. After a failure the same copy is written again, so the other stays intact.
func (c *copies) stage(l label.Label) (write func(disks.Disk) error, written func()) {
	c.Serial++
	l.Serial = c.Serial
	which := c.next
	return func(d disks.Disk) error { return d.WriteLabel(which, l.Encode()) },
		func() { c.Label, c.next = l, other(which) }
}
