package stripe_test

import (
	"errors"
	"testing"

	"github.com/pmdsfs/pmdsfs/stripe"
)

func TestWritingStopsBeforeSegmentIDsRepeat(t *testing.T) {
	b := newBench(t, someShapes[0])
	b.store.LeaveIDs(1)
	b.must(b.tryWrite(100))
	b.must(b.tryFlush(stripe.CloseSegments))
	if err := b.tryWrite(100); !errors.Is(err, stripe.ErrStopped) {
		t.Fatalf("past the last id: %v", err)
	}
	b.verify()
}
