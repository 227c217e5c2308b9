package open

import (
	"errors"
	"os"
	"slices"
	"testing"

	"github.com/pmdsfs/pmdsfs/internal/device"
	"github.com/pmdsfs/pmdsfs/internal/disktest"
)

func TestABlockDeviceIsFoundUnderOneName(t *testing.T) {
	at := shelf(t)
	one, two, three := disktest.NewLoop(t, 8<<20, 512), disktest.NewLoop(t, 8<<20, 512), disktest.NewLoop(t, 8<<20, 512)
	d, err := Disk(one.Path)
	if err := errors.Join(err, os.Symlink(one.Path, at("one")), os.Symlink(two.Path, at("two"))); err != nil {
		t.Fatal(err)
	}
	if _, ok := d.(*device.Disk); !ok || d.Close() != nil {
		t.Errorf("opened a %T", d)
	}
	found := Beside(at("one"))
	for path, want := range map[string]bool{at("one"): false, one.Path: false, at("two"): true, two.Path: false, three.Path: true} {
		if slices.Contains(found, path) != want {
			t.Errorf("%s among %q: want %v", path, found, want)
		}
	}
}
