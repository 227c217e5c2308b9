package pool

import (
	"context"
	"slices"
	"strconv"
	"syscall"
	"testing"

	"github.com/pmdsfs/pmdsfs/disks"
	"github.com/pmdsfs/pmdsfs/internal/api"
	"github.com/pmdsfs/pmdsfs/internal/block"
	"github.com/pmdsfs/pmdsfs/internal/simdisk"
	"github.com/pmdsfs/pmdsfs/stripe"
)

func (r *rig) replaceFirst() api.RebuildRequest {
	return api.RebuildRequest{Replacements: []api.Replacement{{Old: r.drives[0].Path(), New: r.add(1)[0]}}}
}

// crashAfterPiece lets nothing become durable after a piece has, and opens the pool again.
func (r *rig) crashAfterPiece(id disks.PieceID, work func()) {
	r.Helper()
	published := false
	r.machine.SkipSyncs(func(s simdisk.Sync) bool {
		if published {
			return true // nothing more becomes durable
		}
		published = s.Kind == simdisk.PieceSync && s.Piece == id
		return false
	})
	work()
	r.machine.Restart()
	r.machine.SkipSyncs(nil)
	_ = r.Close() // its disks are gone
	var err error
	r.Pool, err = Open(r.host, "tank", Options{MemoryIndex: true})
	r.ok(err)
	if !published {
		r.Fatal("the piece was not written")
	}
}

func (r *rig) repairOne(id stripe.SegmentID) error {
	j := &job{}
	j.pacer = newPacer(0, &j.done, r.demand)
	return r.newRebuilder(j).repair(r.Context(), id)
}

func TestAReplacedDiskOutlivesACrashJustAfterAPieceWithHolesAppears(t *testing.T) {
	withRig(t, oneBySix, func(r *rig) {
		r.write(4 * mib)
		r.reopenByHand(func() {})
		ruined, old := r.dataOf(0, 0), r.paths(0)
		r.ruin(ruined, 1, 2)
		_, err := r.replaceDisks(r.replaceFirst())
		r.ok(err)
		r.drives[0].Fail(simdisk.Reads, syscall.EIO)
		r.crashAfterPiece(ruined, func() {
			r.ok(r.repairOne(ruined))
			r.drives[0].Fail(simdisk.Reads, nil)
		})
		if report, err := r.Rebuild(r.Context(), api.RebuildRequest{}); err != nil || !slices.Equal(report.Kept, old) {
			r.Fatalf("%+v, %v", report, err)
		}

		// The old disk reads again, so a scrub fills the holes from it.
		if report, err := r.Scrub(r.Context(), api.ScrubRequest{}); err != nil || len(report.Lost) > 0 {
			r.Fatalf("%+v, %v", report, err)
		}
		if report, err := r.Rebuild(r.Context(), api.RebuildRequest{}); err != nil || !slices.Equal(report.Released, old) {
			r.Fatalf("%+v, %v", report, err)
		}
		r.survives(3, 4)
	})
}

func TestAScrubWithoutTheNewDiskKeepsTheOldOne(t *testing.T) {
	withRig(t, oneBySix, func(r *rig) {
		r.write(4 * mib)
		r.reopenByHand(func() {})
		ruined := r.dataOf(0, 0)
		r.ruin(ruined, 1, 2)
		r.drives[0].Fail(simdisk.Reads, syscall.EIO)
		_, err := r.Rebuild(r.Context(), r.replaceFirst())
		r.ok(err)
		r.drives[0].Fail(simdisk.Reads, nil)
		r.reopenByHand(r.drives[6].Unplug)
		_, err = r.Scrub(r.Context(), api.ScrubRequest{})
		r.ok(err)
		r.reopenByHand(r.drives[6].Plug)
		if report, err := r.Rebuild(r.Context(), api.RebuildRequest{}); err != nil || len(report.Released) > 0 {
			r.Errorf("%+v, %v", report, err)
		}
	})
}

func TestLostMetadataIsWrittenAnewBeforeItsPieceAppears(t *testing.T) {
	withRig(t, oneBySix, func(r *rig) {
		r.write(mib)
		r.reopenByHand(func() {})
		r.ok(r.db.Checkpoint())
		_, err := r.replaceDisks(r.replaceFirst())
		r.ok(err)
		ruined := r.db.MetadataSegments()[0]
		r.ruin(ruined, 0, 1, 2, 3, 4, 5)
		r.crashAfterPiece(ruined, func() { r.ok(r.repairOne(ruined)) })
		r.ok(r.read(0))
	})
}

// What can be read beside a lost block must survive all that the margin promises.
func TestTheMarginIsTrueOfDataBesideLostBlocks(t *testing.T) {
	jobs := map[string]func(*rig, context.Context) error{
		"rebuild": func(r *rig, ctx context.Context) error {
			r.drives[0].Wipe()
			_, err := r.Rebuild(ctx, api.RebuildRequest{})
			return err
		},
		"scrub": func(r *rig, ctx context.Context) error {
			_, err := r.Scrub(ctx, api.ScrubRequest{})
			return err
		},
	}
	for name, job := range jobs {
		withRig(t, oneBySix, func(r *rig) {
			r.reopenByHand(func() {})
			for range 24 {
				r.write(100 << 10)
			}
			r.ok(r.db.Seal())
			for drive := range 3 {
				r.drives[drive].Corrupt(r.dataOf(0, 0), block.Size)
			}
			r.ok(job(r, r.Context()))
			status := r.status()
			if len(status.Lost) == 0 || len(status.Lost) > 3 || status.Margin != 2 {
				r.Fatalf("%s: %+v", name, status)
			}
			r.reopenByHand(func() {
				r.drives[3].Unplug()
				r.drives[4].Unplug()
			})
			for file := range r.files {
				if err := r.read(file); err != nil && !slices.Contains(status.Lost, strconv.Itoa(file)) {
					r.Errorf("%s: file %d: %v", name, file, err)
				}
			}
		})
	}
}

func TestPlainRebuildForgetsNoDiskThatDataDependsOn(t *testing.T) {
	withRig(t, oneBySix, func(r *rig) {
		r.reopenByHand(func() {
			r.drives[0].Unplug()
			r.drives[1].Unplug()
		})
		r.write(4 * mib)
		r.reopenByHand(func() {
			r.drives[0].Plug()
			r.drives[1].Plug()
		})
		r.ok(r.db.Checkpoint())
		r.reopenByHand(func() { r.machine.Add(r.drives[2].Path(), 64*mib, simdisk.Directory) })
		if report, err := r.Rebuild(r.Context(), api.RebuildRequest{}); err != nil || len(report.Skipped) != 1 {
			r.Errorf("%+v, %v", report, err)
		}
		r.reopenByHand(r.drives[2].Plug)
		_, err := r.Rebuild(r.Context(), api.RebuildRequest{})
		r.ok(err)
		r.ok(r.read(0))
	})
}
