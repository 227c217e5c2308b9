package daemon

import (
	"reflect"
	"testing"
	"time"
)

func TestOptionsOfAnFstabLine(t *testing.T) {
	o := DefaultOptions()
	err := o.Parse(`defaults,rw,ro,suid,dev,nosuid,noexec,,nofail,noauto,x-systemd.requires=/a,X-mount.mkdir,comment=x,relatime,` +
		`allow_other,driver=go-fuse,wait=45,spare_after=1h,metrics=[::1]:9100,notify="/opt/a,b=c",scan=/a,scan=/b`)
	want := Options{
		ReadOnly: true, AllowOther: true, Flags: []string{"dev", "noexec"}, Driver: GoFuse, Scan: []string{"/a", "/b"},
		Wait: 45 * time.Second, SpareAfter: time.Hour, Metrics: "[::1]:9100", Notify: "/opt/a,b=c",
	}
	if err != nil || !reflect.DeepEqual(o, want) {
		t.Errorf("got %+v, %v", o, err)
	}
}

func TestWrongOptionsAreRefused(t *testing.T) {
	for _, list := range []string{"r0", "ro=0", "force=no", "remount", "acl", "driver=nfs", "wait=-1", "wait=NaN", "wait=soon", "notify=", "metrics", `notify="/a`} {
		if o := DefaultOptions(); o.Parse(list) == nil {
			t.Errorf("%s gives %+v", list, o)
		}
	}
}
