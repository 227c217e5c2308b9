package meta

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	sst "github.com/dgraph-io/badger/v4/table"
	"github.com/zeebo/xxh3"
)

// Badger takes a table's bad block for the end of that table, in silence, and may panic
// over a bad footer where nothing can recover. So it is given only tables that are verified:
// block by block, or by the seal, which lists the files of a closed index with their hashes.
const (
	sealName         = "seal"
	tableCompression = options.Snappy
	tableBlockSize   = 4 << 10
)

func (d *indexDir) seal() error {
	listing, err := d.listing(func(name string, line, data []byte) error {
		if filepath.Ext(name) != ".sst" || bytes.Contains(d.lastSeal, line) {
			return nil
		}
		return verifyTable(name, data)
	})
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(d.path, sealName), listing, 0o600)
}

// unseal removes the seal, if there is one. A broken seal is an error.
func (d *indexDir) unseal() error {
	name := filepath.Join(d.path, sealName)
	want, err := os.ReadFile(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	listing, err := d.listing(func(string, []byte, []byte) error { return nil })
	if err != nil {
		return err
	}
	if !bytes.Equal(listing, want) {
		return errors.New("its files have changed since it was closed")
	}
	d.lastSeal = listing
	return os.Remove(name)
}

func (d *indexDir) listing(inspect func(name string, line, data []byte) error) (listing []byte, err error) {
	entries, err := os.ReadDir(d.path)
	if err != nil {
		return nil, err
	}
	var data bytes.Buffer
	for _, entry := range entries {
		if entry.Name() == sealName {
			continue
		}
		if err := readFile(&data, filepath.Join(d.path, entry.Name())); err != nil {
			return nil, err
		}
		line := fmt.Appendf(nil, "%016x %d %s\n", xxh3.Hash(data.Bytes()), data.Len(), entry.Name())
		if err := inspect(entry.Name(), line, data.Bytes()); err != nil {
			return nil, err
		}
		listing = append(listing, line...)
	}
	return listing, nil
}

// verifyTables covers the tables in use. A crash may have left others half written.
func (d *indexDir) verifyTables(o badger.Options) error {
	file, err := os.Open(filepath.Join(d.path, badger.ManifestFilename))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	defer file.Close()
	manifest, _, err := badger.ReplayManifestFile(file, o.ExternalMagicVersion, o)
	if err != nil {
		return err
	}
	var data bytes.Buffer
	for _, id := range slices.Sorted(maps.Keys(manifest.Tables)) {
		name := sst.NewFilename(id, d.path)
		if err := readFile(&data, name); err != nil {
			return err
		}
		if err := verifyTable(name, data.Bytes()); err != nil {
			return err
		}
	}
	return nil
}

func verifyTable(name string, data []byte) (err error) {
	defer func() {
		if recover() != nil || err != nil {
			err = fmt.Errorf("the table %s is damaged", name)
		}
	}()
	t, err := sst.OpenInMemoryTable(data, 0, &sst.Options{Compression: tableCompression, BlockSize: tableBlockSize})
	if err != nil {
		return err
	}
	return t.VerifyChecksum()
}

func readFile(into *bytes.Buffer, name string) error {
	file, err := os.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	into.Reset()
	_, err = into.ReadFrom(file)
	return err
}
