package meta

import (
	"fmt"
	"slices"

	"github.com/pmdsfs/pmdsfs/stripe"
)

// A SegmentUse says how much of a data segment files still use.
type SegmentUse struct {
	ID       stripe.SegmentID
	Live     int64
	HasTails bool // some of its data is only in the metadata
}

// Segments returns the data segments, in order.
func (db *DB) Segments() []SegmentUse {
	db.mu.RLock()
	uses := make([]SegmentUse, 0, len(db.table.rows))
	for id, r := range db.table.rows {
		uses = append(uses, SegmentUse{id, r.live, len(r.tails) > 0})
	}
	db.mu.RUnlock()
	slices.SortFunc(uses, func(a, b SegmentUse) int { return a.ID.Compare(b.ID) })
	return uses
}

// DropTails deletes a segment's tails. It refuses while a file uses any of their bytes.
func (db *DB) DropTails(id stripe.SegmentID) error {
	db.gate.enter() // the table's digest belongs to one commit at a time
	defer db.gate.leave()
	if err := db.finishCommit(); err != nil {
		return err
	}
	_, err := db.transact(func(tx *Tx) error {
		r := db.table.rows[id]
		if r == nil || len(r.tails) == 0 {
			return nil
		}
		owners, err := tx.owners(id, r.tails[0].offset, r.tails[len(r.tails)-1].end, 1)
		if err != nil {
			return err
		}
		if len(owners) > 0 {
			return fmt.Errorf("inode %d still uses the tails of segment %v", owners[0].Inode, id)
		}
		db.table.dropTails(db.active(), id, allTails)
		db.updates.Add(1)
		return nil
	})
	return err
}
