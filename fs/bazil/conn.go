package bazil

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"reflect"

	"bazil.org/fuse"

	"github.com/pmdsfs/pmdsfs/fs/internal/kernel"
)

const (
	// The protocol versions that the library decodes, from the first with a writeback cache.
	major, oldestMinor, newestMinor = 7, 23, 33
	// maxWrite is what the library's request buffers hold.
	maxWrite = 128 << 10
	opInit   = 26
)

// initRequest and initReply are INIT, with its headers, as in linux/fuse.h.
type initRequest struct {
	Length, Opcode                    uint32
	Unique                            uint64
	_                                 [24]byte
	Major, Minor, MaxReadahead, Flags uint32
}

type initReply struct {
	Length, Error                      uint32
	Unique                             uint64
	Major, Minor, MaxReadahead, Flags  uint32
	MaxBackground, CongestionThreshold uint16
	MaxWrite, TimeGranularity          uint32
	MaxPages                           uint16
	_                                  [34]byte
}

// handshake answers INIT, and hands the connection to the library.
func handshake(dev *os.File) (*fuse.Conn, kernel.Version, error) {
	var in initRequest
	buffer := make([]byte, 2*maxWrite)
	n, err := dev.Read(buffer)
	if err == nil {
		_, err = binary.Decode(buffer[:n], binary.NativeEndian, &in)
	}
	switch {
	case err != nil:
		return nil, kernel.Version{}, fmt.Errorf("reading the kernel's first request: %w", err)
	case in.Opcode != opInit || in.Major != major || in.Minor < oldestMinor:
		return nil, kernel.Version{}, fmt.Errorf("the kernel speaks FUSE %d.%d, and pmdsfs needs %d.%d", in.Major, in.Minor, major, oldestMinor)
	}
	out := initReply{
		Length: uint32(binary.Size(initReply{})), Unique: in.Unique,
		Major: major, Minor: min(in.Minor, newestMinor), MaxReadahead: in.MaxReadahead, Flags: in.Flags & kernel.Features,
		MaxBackground: kernel.MaxBackground, CongestionThreshold: kernel.MaxBackground,
		MaxWrite: maxWrite, TimeGranularity: 1, MaxPages: uint16(kernel.MaxRequest / os.Getpagesize()),
	}
	conn := new(fuse.Conn)
	err = errors.Join(
		setField(conn, "dev", dev),
		setField(conn, "proto", fuse.Protocol{Major: out.Major, Minor: out.Minor}),
		setField(conn, "flags", fuse.InitFlags(out.Flags)),
		binary.Write(dev, binary.NativeEndian, out),
	)
	return conn, kernel.Version{Minor: in.Minor, Flags: in.Flags}, err
}

// setField stands in for the constructor that the library lacks: one from an open device.
func setField[T any](conn *fuse.Conn, name string, value T) error {
	field := reflect.ValueOf(conn).Elem().FieldByName(name)
	if !field.IsValid() || field.Type() != reflect.TypeFor[T]() {
		return fmt.Errorf("this build's bazil.org/fuse has no Conn.%s; mount with --driver go-fuse", name)
	}
	*(*T)(field.Addr().UnsafePointer()) = value
	return nil
}
