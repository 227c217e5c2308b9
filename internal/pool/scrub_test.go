package pool

import (
	"slices"
	"testing"
	"time"

	"github.com/pmdsfs/pmdsfs/internal/api"
)

func TestAScrubKeepsTheDamageThatIsFoundBehindIt(t *testing.T) {
	withRig(t, oneBySix, func(r *rig) {
		r.write(16 * mib)
		r.remount()
		scrub := begin(func() (api.ScrubReport, error) { return r.Scrub(r.Context(), api.ScrubRequest{Limit: mib}) })
		r.within(time.Minute, "half is done", halfway)
		r.ruin(r.dataOf(0, 0), 0, 1, 2, 3)
		if r.read(0) == nil {
			r.Fatal("the file can be read")
		}
		_, err := scrub()
		if lost := r.status().Lost; err != nil || !slices.Equal(lost, []string{"0"}) {
			r.Errorf("lost are %q: %v", lost, err)
		}
	})
}
