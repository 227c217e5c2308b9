package disks

import (
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
)

// A PoolID tells a pool from all others, whatever their names.
type PoolID [16]byte

// A DiskID tells a disk from all others, wherever it is. A replacement gets a new one.
type DiskID [8]byte

// NewPoolID draws an id.
func NewPoolID(r *rand.Rand) (id PoolID) {
	binary.BigEndian.PutUint64(id[:], r.Uint64())
	binary.BigEndian.PutUint64(id[8:], r.Uint64())
	return id
}

// NewDiskID draws an id.
func NewDiskID(r *rand.Rand) (id DiskID) {
	binary.BigEndian.PutUint64(id[:], r.Uint64())
	return id
}

// String returns 32 hexadecimal digits.
func (id PoolID) String() string { return hex.EncodeToString(id[:]) }

// String returns 16 hexadecimal digits.
func (id DiskID) String() string { return hex.EncodeToString(id[:]) }
