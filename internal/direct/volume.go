package direct

import (
	"fmt"
	"os"
	"strings"
	"sync"
)

// thisKernel tells machines apart, since each numbers its own devices.
var thisKernel = sync.OnceValue(func() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // without /proc, the numbers must do
	return strings.TrimSpace(string(id))
})

// Volume returns the disks.Space.Volume of the filesystem or device with this number.
func Volume(kind string, number uint64) string {
	return fmt.Sprintf("%s %x %s", kind, number, thisKernel())
}
