package meta

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/dgraph-io/badger/v4/y"
	"github.com/klauspost/compress/s2"
)

// ErrReloaded marks a transaction that met damage in the index. It has changed nothing, the
// index is sound again, and it may be run anew.
var ErrReloaded = errors.New("the index was damaged, and has been reloaded")

var errBadBlock = fmt.Errorf("%w: a block of it is damaged", errIndex)

// Badger's look-ups, iterators and compactions take a bad block for the end of its table, and
// go on with older values or none. But it formats the error before it drops it, and two of
// the errors are variables. So they are replaced by ones that count being formatted. Damage to
// the length or the encoding of a block's checksum gives other errors, and goes unnoticed.
// The count is the process's, which at worst costs another pool's index a needless reload.
var (
	badBlocks      atomic.Uint64
	countBadBlocks = sync.OnceFunc(func() {
		y.ErrChecksumMismatch, s2.ErrCorrupt = countedError{y.ErrChecksumMismatch}, countedError{s2.ErrCorrupt}
	})
)

type countedError struct{ cause error }

func (e countedError) Error() string {
	badBlocks.Add(1)
	return e.cause.Error()
}

// A rotWatch says whether a bad block has been met since an index was opened. After one, no
// read can be trusted: a compaction may have written the loss into tables that look sound.
type rotWatch struct{ before atomic.Uint64 }

func (w *rotWatch) start()        { w.before.Store(badBlocks.Load()) }
func (w *rotWatch) damaged() bool { return badBlocks.Load() != w.before.Load() }

// judge has the last word on a read. Badger panics over some damage, before any checksum.
func (w *rotWatch) judge(panicked any, err *error) {
	if panicked != nil {
		badBlocks.Add(1)
		*err = fmt.Errorf("%w: %v", errBadBlock, panicked)
	} else if w.damaged() {
		*err = errBadBlock
	}
}

// onSoundIndex runs a transaction, and reloads an index found damaged before or during it.
func (db *DB) onSoundIndex(transaction func() error) error {
	if db.index.damaged() {
		if err := db.reloadIfDamaged(); err != nil {
			return err
		}
	}
	err := transaction()
	if !errors.Is(err, errBadBlock) {
		return err
	}
	if err := db.reloadIfDamaged(); err != nil {
		return err
	}
	return ErrReloaded
}

func (db *DB) reloadIfDamaged() error {
	db.reloadMu.Lock()
	defer db.reloadMu.Unlock()
	if !db.index.damaged() {
		return nil
	}
	return db.reloadWhileOpen(errBadBlock)
}
