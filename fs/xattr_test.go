package fs

import (
	"fmt"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pmdsfs/pmdsfs/meta"
)

func TestXattrs(t *testing.T) {
	r := newRig(t)
	text := func(p []byte, err error) string {
		t.Helper()
		r.ok(err)
		return string(p)
	}
	large := noise(1, meta.MaxXattr)
	r.ok(r.SetXattr(Root, "user.a", []byte("old"), unix.XATTR_CREATE))
	r.refused(unix.EEXIST, r.SetXattr(Root, "user.a", nil, unix.XATTR_CREATE))
	r.ok(r.SetXattr(Root, "user.a", []byte("value"), unix.XATTR_REPLACE))
	r.ok(r.SetXattr(Root, "trusted.b", nil, 0))
	r.ok(r.SetXattr(Root, "security.c", large, 0))
	r.remount(false)

	equal(t, "a value", text(r.GetXattr(Root, "user.a", 5)), "value")
	equal(t, "an empty value", text(r.GetXattr(Root, "trusted.b", 0)), "")
	equal(t, "the largest value is whole", text(r.GetXattr(Root, "security.c", 0)) == string(large), true)
	r.refused(unix.ERANGE, errOf(r.GetXattr(Root, "user.a", 4)))
	r.refused(unix.ERANGE, errOf(r.ListXattr(root, Root, 4)))
	equal(t, "root's list", text(r.ListXattr(root, Root, 0)), "security.c\x00trusted.b\x00user.a\x00")
	r.ok(r.RemoveXattr(Root, "security.c"))
	equal(t, "a user's list", text(r.ListXattr(alice, Root, 7)), "user.a\x00")
}

func TestXattrsStayListable(t *testing.T) {
	r := newRig(t)
	name := func(i int) string { return fmt.Sprintf("user.%0250d", i) }
	for i := range maxXattrList / (MaxName + 1) {
		r.ok(r.SetXattr(Root, name(i), nil, 0))
	}
	r.refused(unix.ENOSPC, r.SetXattr(Root, "user.a", nil, 0))
	r.ok(r.SetXattr(Root, name(0), []byte{1}, 0))
	r.ok(errOf(r.ListXattr(root, Root, maxXattrList)))
}
