package meta

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"math"
	"sync"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"go.uber.org/zap"
)

// A badgerIndex is the index in the state directory. It sets badger's versions itself, so
// that a read never waits for a write.
type badgerIndex struct {
	badgerReader
	dir *indexDir
	db  *badger.DB
	log *zap.Logger

	mu        sync.Mutex
	version   uint64 // of the last write
	snapshots int
}

// openBadger opens the index in a directory, or an empty one if that is damaged.
func openBadger(path string, log *zap.Logger) (*badgerIndex, error) {
	dir, err := lockIndexDir(path)
	if err != nil {
		return nil, err
	}
	countBadBlocks()
	b := &badgerIndex{badgerReader: badgerReader{rotWatch: new(rotWatch)}, dir: dir, log: log}
	if err = dir.checkRoom(writingRoom); err == nil {
		if err = dir.unseal(); err == nil {
			err = b.open()
		}
		if err != nil {
			log.Warn("discarding a damaged index", zap.Error(err))
			err = b.reset()
		}
	}
	if err != nil {
		return nil, errors.Join(err, dir.unlock())
	}
	return b, nil
}

func (b *badgerIndex) open() (err error) {
	defer survive(&err)
	o := badger.DefaultOptions(b.dir.path)
	o.Logger = badgerLog{b.log.Sugar()}
	o.BypassLockGuard, o.DetectConflicts, o.MetricsEnabled = true, false, false
	// Badger builds eight tables at once, each in a buffer of twice its size that it then keeps.
	o.MemTableSize, o.BaseTableSize, o.TableSizeMultiplier = 6<<20, 1<<20, 1
	o.NumMemtables, o.NumCompactors = 2, 2
	o.NumLevelZeroTables, o.NumLevelZeroTablesStall = 5, 12
	o.BlockCacheSize, o.BlockSize, o.Compression = 8<<20, tableBlockSize, tableCompression
	// An error in the value log can come back as an empty value, so no value goes there.
	o.ValueThreshold, o.ValueLogFileSize = 768<<10, 1<<20
	o.ChecksumVerificationMode = options.OnBlockRead
	// A Bloom filter is read from the file unverified, and damage to it would hide keys.
	o.BloomFalsePositive = 0
	if !b.sealed() {
		if err := b.dir.verifyTables(o); err != nil {
			return err
		}
	}
	b.start()
	if b.db, err = badger.OpenManaged(o); err != nil {
		b.db = nil
		return err
	}
	b.version = b.db.MaxVersion()
	b.txn = b.db.NewTransactionAt(math.MaxUint64, false)
	return nil
}

// survive turns a panic over damaged files into an error.
func survive(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("%w: %v", errIndex, cause)
	}
}

func indexError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", errIndex, err)
}

func (b *badgerIndex) write(changes iter.Seq2[string, string]) error {
	if err := b.dir.checkRoom(writingRoom); err != nil {
		return err
	}
	version := b.version + 1
	batch := b.db.NewWriteBatchAt(version)
	defer batch.Cancel()
	batch.SetMaxPendingTxns(2)
	var err error
	for key, value := range changes {
		pair := append(append(make([]byte, 0, len(key)+len(value)), key...), value...)
		if value == "" {
			err = batch.Delete(pair)
		} else {
			err = batch.Set(pair[:len(key):len(key)], pair[len(key):])
		}
		if err != nil {
			break
		}
	}
	err = errors.Join(err, batch.Flush())
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.version = version; b.snapshots == 0 {
		b.db.SetDiscardTs(version)
	}
	return indexError(err)
}

func (b *badgerIndex) snapshot() (reader, func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.snapshots++
	txn := b.db.NewTransactionAt(b.version, false)
	return badgerReader{txn, b.rotWatch}, func() {
		txn.Discard()
		b.mu.Lock()
		defer b.mu.Unlock()
		b.snapshots--
	}
}

func (b *badgerIndex) sealed() bool { return b.dir.lastSeal != nil }

func (b *badgerIndex) reset() error {
	if err := b.shut(); errors.Is(err, errStateFull) {
		return err
	}
	if err := b.dir.empty(); err != nil {
		return indexError(err)
	}
	if err := b.dir.checkRoom(writingRoom); err != nil {
		return err
	}
	return indexError(b.open())
}

// shut leaves badger open and idle if there is no room for the table that closing writes.
func (b *badgerIndex) shut() (err error) {
	defer survive(&err)
	db := b.db
	if db == nil {
		return nil
	}
	b.db = nil
	if err := b.dir.checkRoom(closingRoom); err != nil {
		return err
	}
	return db.Close()
}

func (b *badgerIndex) close(sound bool) error {
	err := b.shut()
	if err == nil && sound && !b.damaged() {
		err = b.dir.seal()
	}
	return errors.Join(err, b.dir.unlock())
}

type badgerReader struct {
	txn *badger.Txn
	*rotWatch
}

func (r badgerReader) get(key string) (value string, err error) {
	defer func() { r.judge(recover(), &err) }()
	item, err := r.txn.Get([]byte(key))
	if errors.Is(err, badger.ErrKeyNotFound) {
		return "", nil
	}
	if err != nil {
		return "", indexError(err)
	}
	return valueOf(item)
}

// scan asks for all versions, as otherwise badger walks over deleted keys far past to.
func (r badgerReader) scan(from, to string, visit func(key, value string) bool) (err error) {
	visiting := false // a panic of the visitor is not the index's
	defer func() {
		if !visiting {
			r.judge(recover(), &err)
		}
	}()
	start, end := []byte(from), []byte(to)
	shared := 0
	for shared < min(len(from), len(to)) && from[shared] == to[shared] {
		shared++
	}
	it := r.txn.NewIterator(badger.IteratorOptions{AllVersions: true, Prefix: start[:shared]})
	defer it.Close()
	key := ""
	for it.Seek(start); it.Valid() && bytes.Compare(it.Item().Key(), end) < 0; it.Next() {
		item := it.Item()
		if string(item.Key()) == key {
			continue
		}
		if key = string(item.Key()); item.IsDeletedOrExpired() {
			continue
		}
		value, err := valueOf(item)
		if err != nil || r.damaged() {
			return err
		}
		visiting = true
		more := visit(key, value)
		if visiting = false; !more {
			break
		}
	}
	return nil
}

func valueOf(item *badger.Item) (value string, err error) {
	err = item.Value(func(v []byte) error {
		if value = string(v); value == "" {
			return errors.New("a value is empty")
		}
		return nil
	})
	return value, indexError(err)
}

// badgerLog keeps badger's chatter out of the log.
type badgerLog struct{ *zap.SugaredLogger }

func (l badgerLog) Warningf(format string, args ...any) { l.Debugf(format, args...) }
func (l badgerLog) Infof(format string, args ...any)    { l.Debugf(format, args...) }
