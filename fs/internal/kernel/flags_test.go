package kernel

import (
	"strings"
	"testing"

	"github.com/pmdsfs/pmdsfs/fs"
)

func TestFlags(t *testing.T) {
	for given, want := range map[string]string{
		"":                        "noatime nosuid nodev exec async",
		"suid dev noexec":         "noatime suid dev noexec async",
		"suid nosuid sync":        "noatime nosuid nodev exec sync",
		"noexec exec dirsync dev": "noatime nosuid dev exec async dirsync",
	} {
		flags, err := parseFlags(fs.MountOptions{Flags: strings.Fields(given)})
		if got := strings.Join(flagOptions(flags), " "); got != want || err != nil {
			t.Errorf("%q gives %q, %v; want %q", given, got, err, want)
		}
	}
	for _, option := range []string{"", "bind", "suid,dev"} {
		if _, err := parseFlags(fs.MountOptions{Flags: []string{option}}); err == nil {
			t.Errorf("%q is accepted", option)
		}
	}
}
