package simulation

import (
	"flag"
	"runtime"
	"strings"
	"testing"

	"github.com/pmdsfs/pmdsfs/internal/simdisk"
)

var withoutSyncs = flag.Int("without-syncs", 0, "how many crashes each missing sync gets to show in; 0 tries only the quick ones")

// calledFrom tells whether a function is on the stack. A serial scheduler keeps it there.
func calledFrom(function string) bool {
	var callers [64]uintptr
	frames := runtime.CallersFrames(callers[:runtime.Callers(2, callers[:])])
	for frame, more := frames.Next(); more; frame, more = frames.Next() {
		if strings.HasSuffix(frame.Function, function) {
			return true
		}
	}
	return false
}

// TestEverySyncIsNeeded leaves out each sync in turn, and expects the simulation to notice.
func TestEverySyncIsNeeded(t *testing.T) {
	for _, sync := range []struct {
		name   string
		kind   simdisk.SyncKind
		within string
		quick  bool
	}{
		{"a journal record", simdisk.PieceSync, "stripe.(*Log).Append", true},
		{"the first record of a journal segment", simdisk.PieceSync, "stripe.(*Store).NewLog", true},
		{"file data", simdisk.PieceSync, "stripe.(*Store).Flush", true},
		{"a full segment", simdisk.PieceSync, "stripe.(*Store).Append", true},
		{"a checkpoint", simdisk.PieceSync, "stripe.(*Store).WriteCheckpoint", true},
		{"a rebuilt piece", simdisk.PieceSync, "stripe.(*Store).Repair", true},
		{"a label", simdisk.LabelSync, "", true},
		{"a mended block", simdisk.MendSync, "", false},
		{"a device's entry for a new piece", simdisk.EntrySync, "", false},
		{"a device's table", simdisk.TableSync, "", false},
	} {
		if !sync.quick && *withoutSyncs == 0 {
			continue
		}
		t.Run(sync.name, func(t *testing.T) {
			total, err := liveUntil(t, max(*withoutSyncs, 2000), func(s simdisk.Sync) bool {
				return s.Kind == sync.kind && calledFrom(sync.within)
			})
			if err == nil {
				t.Fatalf("%d crashes did no harm without it", total)
			}
			t.Logf("noticed within %d crashes: %.120s", total, err)
		})
	}
}
