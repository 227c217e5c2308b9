package meta

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"math"
	"runtime/debug"
	"strings"
	"sync"

	"github.com/dgraph-io/badger/v4"
	"github.com/klauspost/compress/s2"
	"github.com/zeebo/xxh3"
)

// Badger's look-ups and compactions take a bad block for the end of its table, and go on with
// older values or none. So it holds only the pages of a tree, each under an id that is used
// once, and under rootKey how many ids have been used and the pageRef of the root.
const rootKey = "root"

const (
	// scatter spreads the ids, so that deletions sink through badger's levels along with new
	// pages. Tables of nothing but deletions stay small, and would wait long to be compacted.
	scatter = 0x9e3779b97f4a7c15
	// roomCheckEvery is how many bytes of pages are written on the strength of one look.
	roomCheckEvery = 4 << 20
)

// A generation is the tree as one write left it.
type generation struct {
	tree
	version uint64 // badger's, at which all its pages can be read
	pages   uint64 // how many have ever been written
}

func (b *badgerIndex) generationAt(version, pages uint64, root pageRef) *generation {
	txn := b.db.NewTransactionAt(version, false)
	return &generation{tree{root, func(ref pageRef) (page, error) { return b.load(txn, ref) }}, version, pages}
}

// readRoot may find an older root than the last. That is an index that is behind, if its pages are there.
func (b *badgerIndex) readRoot() (*generation, error) {
	var pages uint64
	var root pageRef
	err := withValue(b.db.NewTransactionAt(math.MaxUint64, false), rootKey, func(value []byte) error {
		if len(value) != 8 && len(value) != 8+pageRefSize {
			return errors.New("its root is malformed")
		}
		pages, root = binary.BigEndian.Uint64(value), pageRef(value[8:])
		return nil
	})
	if errors.Is(err, badger.ErrKeyNotFound) {
		err = nil
	}
	return b.generationAt(b.version, pages, root), err
}

// withValue survives a sector that can't be read, which is a fault in a mapped file.
func withValue(txn *badger.Txn, key string, use func([]byte) error) (err error) {
	defer survive(&err)
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	item, err := txn.Get([]byte(key))
	if err != nil {
		return err
	}
	return item.Value(use)
}

func refOf(id uint64, packed []byte) pageRef {
	var b [pageRefSize]byte
	return pageRef(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b[:0], id), xxh3.HashSeed(packed, id)))
}

func (r pageRef) id() uint64 { return binary.BigEndian.Uint64([]byte(r[:pageIDSize])) }

// pageBuffers hold a page before and after compression.
type pageBuffers struct{ plain, packed []byte }

var sparePageBuffers = sync.Pool{New: func() any { return new(pageBuffers) }}

func (b *badgerIndex) load(txn *badger.Txn, ref pageRef) (p page, err error) {
	if cached, ok := b.cache.get(string(ref)); ok {
		return page(cached), nil
	}
	buffers := sparePageBuffers.Get().(*pageBuffers)
	defer sparePageBuffers.Put(buffers)
	err = withValue(txn, string(ref[:pageIDSize]), func(mapped []byte) (err error) {
		buffers.packed = append(buffers.packed[:0], mapped...) // the file could change after the hash
		if refOf(ref.id(), buffers.packed) != ref {
			return errors.New("it doesn't match its hash")
		}
		buffers.plain, err = s2.Decode(buffers.plain, buffers.packed)
		p = page(buffers.plain)
		return err
	})
	if err != nil {
		b.rotten.Store(true)
		return "", fmt.Errorf("%w: %w", errBadPage, err)
	}
	b.cache.set(strings.Clone(string(ref)), string(p)) // ref is part of its parent
	return p, nil
}

// A pageBatch is one write. The root follows the new pages and precedes the deletions, so a
// write that is cut short leaves a whole tree.
type pageBatch struct {
	index     *badgerIndex
	batch     *badger.WriteBatch
	pages     uint64
	unchecked int // bytes since the last look at the room
	pageBuffers
}

func (w *pageBatch) store(kind byte, pairs []pair) (pageRef, error) {
	if w.unchecked >= roomCheckEvery {
		if err := w.index.dir.checkRoom(writingRoom); err != nil {
			return "", err
		}
		w.unchecked = 0
	}
	w.plain = appendPage(w.plain[:0], kind, pairs)
	w.packed = s2.Encode(w.packed[:cap(w.packed)], w.plain)
	w.pages++
	w.unchecked += len(w.packed)
	ref := refOf(w.pages*scatter, w.packed)
	w.index.cache.set(string(ref), string(w.plain))
	return ref, indexError(w.batch.Set([]byte(ref[:pageIDSize]), bytes.Clone(w.packed)))
}

func (w *pageBatch) finish(root pageRef, freed []pageRef) error {
	err := w.batch.Set([]byte(rootKey), append(binary.BigEndian.AppendUint64(nil, w.pages), root...))
	for i := 0; i < len(freed) && err == nil; i++ {
		w.index.cache.forget(string(freed[i]))
		err = w.batch.Delete([]byte(freed[i][:pageIDSize]))
	}
	if err == nil {
		err = w.batch.Flush()
	}
	if err != nil {
		w.index.rotten.Store(true) // either root may be the one that counts
	}
	return indexError(err)
}

func (b *badgerIndex) write(changes iter.Seq2[string, string]) error {
	if err := b.dir.checkRoom(writingRoom); err != nil {
		return err
	}
	var pairs []pair
	for key, value := range changes {
		pairs = append(pairs, pair{key, value})
	}
	if len(pairs) == 0 {
		return nil
	}
	old := b.pin()
	defer b.unpin(old)
	b.version++
	batch := pageBatch{index: b, batch: b.db.NewWriteBatchAt(b.version), pages: old.pages}
	defer batch.batch.Cancel()
	batch.batch.SetMaxPendingTxns(2)
	w := treeWriter{tree: old.tree, store: batch.store}
	root, err := w.apply(pairs)
	if err == nil {
		err = batch.finish(root, w.freed)
	}
	if err != nil {
		return err
	}
	b.advance(b.generationAt(b.version, batch.pages, root))
	return nil
}
