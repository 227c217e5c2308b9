package meta

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"go.uber.org/zap"
)

// rot changes the newest table of an open index in place.
func rot(t *testing.T, dir string, edit func([]byte)) {
	names, err := filepath.Glob(filepath.Join(dir, "*.sst"))
	must(t, err)
	name := slices.Max(names)
	data, err := os.ReadFile(name)
	must(t, err)
	edit(data)
	file, err := os.OpenFile(name, os.O_WRONLY, 0)
	must(t, err)
	_, err = file.Write(data)
	must(t, errors.Join(err, file.Close()))
}

const rotKeys = 2000

func rotKey(i int) string { return inodeKey(inodeKeys, uint64(i)) }

// twoTables returns a closed index in which a table of new values hides one of old values.
func twoTables(t *testing.T) string {
	dir := t.TempDir()
	for _, age := range []string{"old", "new"} {
		b, err := openBadger(dir, zap.NewNop())
		must(t, err)
		must(t, b.write(func(yield func(key, value string) bool) {
			for i := 0; i < rotKeys && yield(rotKey(i), fmt.Sprint(age, i)); i++ {
			}
		}))
		must(t, b.close(true))
	}
	return dir
}

// misreads says whether an index that rots while open gives a wrong answer and no error.
func misreads(t *testing.T, sound string, scan bool, edit func([]byte)) (wrong bool) {
	dir := filepath.Join(t.TempDir(), "index")
	must(t, os.CopyFS(dir, os.DirFS(sound)))
	b, err := openBadger(dir, zap.NewNop())
	must(t, err)
	rot(t, dir, edit)
	i := 0
	if scan {
		err = b.scan("", keysEnd, func(key, value string) bool {
			wrong = wrong || key != rotKey(i) || value != fmt.Sprint("new", i)
			i++
			return true
		})
	}
	for ; !scan && err == nil && i < rotKeys; i++ {
		var value string
		value, err = b.get(rotKey(i))
		wrong = wrong || err == nil && value != fmt.Sprint("new", i)
	}
	must(t, b.close(err != nil))
	if _, statErr := os.Stat(filepath.Join(dir, sealName)); statErr == nil {
		t.Fatal("a damaged index was sealed")
	}
	return wrong || err == nil && i != rotKeys
}

func TestRotInAnOpenIndexFailsReads(t *testing.T) {
	sound, random := twoTables(t), rand.NewChaCha8([32]byte{})
	sector := func(b []byte, at int) []byte { return b[at:][:512] }
	for name, edit := range map[string]func([]byte){
		"a bit of a value":              func(b []byte) { b[bytes.Index(b, []byte("new"))] ^= 1 },
		"a sector of zeros":             func(b []byte) { clear(sector(b, len(b)/2)) },
		"a sector of noise":             func(b []byte) { _, _ = random.Read(sector(b, len(b)/4)) },
		"where a Bloom filter would be": func(b []byte) { clear(sector(b, len(b)-2048)) },
		"the list of blocks":            func(b []byte) { clear(sector(b, len(b)-512)) },
	} {
		for _, scan := range []bool{false, true} {
			if misreads(t, sound, scan, edit) {
				t.Errorf("%s went unnoticed (scan: %v)", name, scan)
			}
		}
	}
}

func TestRotWhileMountedReloadsTheIndex(t *testing.T) {
	for name, transact := range map[string]func(*DB, func(*Tx) error) error{"View": (*DB).View, "Update": (*DB).Update} {
		r := mounted(t, t.TempDir())
		r.createMany("a", 500)
		file := r.create(RootInode, "data", fileMode)
		must(t, r.writeFile(file, 0, []byte("some data")))
		r.unmount()
		r.mount()
		r.createMany("unsynced", 1)
		rot(t, r.indexDir, func(b []byte) { clear(b[:len(b)*3/4]) })
		err := transact(r.DB, func(tx *Tx) error { return tx.Entries(RootInode, 0, func(Entry) bool { return true }) })
		if !errors.Is(err, ErrReloaded) {
			t.Fatalf("%s over a bad block: %v", name, err)
		}
		if r.wantInodes(503); string(r.readFile(file, 0, 9)) != "some data" {
			t.Fatal("the data is gone")
		}

		badBlocks.Add(1) // as if a compaction had met one, which fails no transaction
		if string(r.readFile(file, 0, 9)) != "some data" || r.index.damaged() {
			t.Fatal("the index was not reloaded")
		}
		r.unmount()
	}
}
