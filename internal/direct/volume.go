package direct

import (
	"fmt"
	"os"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// thisKernel tells machines apart, since each numbers its own devices.
var thisKernel = sync.OnceValue(func() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // without /proc, the numbers must do
	return strings.TrimSpace(string(id))
})

// Volume returns the disks.Space.Volume of the filesystem or device with this number.
func Volume(kind string, device uint64) string {
	return fmt.Sprintf("%s %d:%d %s", kind, unix.Major(device), unix.Minor(device), thisKernel())
}
