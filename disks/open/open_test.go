package open

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pmdsfs/pmdsfs/disks"
)

// shelf returns a directory with the directories a and b, a link to b, and things that are no disks.
func shelf(t *testing.T) (at func(name string) string) {
	t.Helper()
	dir := t.TempDir()
	at = func(name string) string { return filepath.Join(dir, name) }
	if err := errors.Join(
		os.Mkdir(at("a"), 0o700), os.Mkdir(at("b"), 0o700), os.Mkdir(at("lost+found"), 0o700),
		os.Symlink("b", at("link")), os.Symlink("nowhere", at("dangling")), os.WriteFile(at("file"), nil, 0o600),
	); err != nil {
		t.Fatal(err)
	}
	return at
}

func TestDiskOpensADirectoryAndSaysWhyNotOthers(t *testing.T) {
	at := shelf(t)
	d, err := Disk(at("link"))
	if err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(d.Vet(false), d.Close()); err != nil {
		t.Error(err)
	}
	for _, name := range []string{"absent", "dangling", "file/below"} {
		if d, err := Disk(at(name)); d != nil || !errors.Is(err, disks.ErrGone) || !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%s: %v", name, err)
		}
	}
	for path, want := range map[string]string{at("file"): "neither a directory nor a block device", "": "empty"} {
		if _, err := Disk(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", path, err)
		}
	}
}

func TestParentsAreThoseThatTheKernelSees(t *testing.T) {
	at := shelf(t)
	if err := errors.Join(os.MkdirAll(at("b/a"), 0o700), os.Mkdir(at("b/c"), 0o700), os.Symlink("b/c", at("deep"))); err != nil {
		t.Fatal(err)
	}
	t.Chdir(at("deep"))
	for _, path := range []string{"../a", "./../a/", at("deep") + "/../a", "../../deep/../a"} {
		if place, err := Describe(path); place.Path != at("b/a") || err != nil {
			t.Errorf("%s is %s, %v", path, place.Path, err)
		}
	}
	if found := Within(".."); !slices.Contains(found, at("b/c")) {
		t.Errorf("found %q", found)
	}
}

func TestDescribeMakesPathsCanonicalAndKeepsLinks(t *testing.T) {
	at := shelf(t)
	t.Chdir(at(""))
	for path, want := range map[string]Place{
		"a/":     {Path: at("a")},
		"./link": {Path: at("link")},
		"/":      {Path: "/", MountPoint: true},
	} {
		if got, err := Describe(path); err != nil || got != want {
			t.Errorf("%s: got %+v, %v, want %+v", path, got, err, want)
		}
	}
	if got, err := Describe("absent/"); !errors.Is(err, disks.ErrGone) || got.Path != at("absent") {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestCandidates(t *testing.T) {
	at := shelf(t)
	for i, c := range []struct{ got, want []string }{
		{Beside(at("a"), nil), []string{at("b"), at("link")}},
		{Beside(at("absent"), nil), []string{at("a"), at("b"), at("link")}},
		{Beside(at("absent/below"), nil), nil},
		{Within(at("") + "/"), []string{at(""), at("a"), at("b"), at("link")}},
		{Within(at("absent")), nil},
	} {
		if !slices.Equal(c.got, c.want) {
			t.Errorf("case %d: got %q, want %q", i, c.got, c.want)
		}
	}
}
