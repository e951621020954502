// Package format has what the files of both kinds share: the header, the hash
// function that it names, and the block. docs/format.md has the bytes.
package format

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/hashidx/hashidx/index/internal/errs"
)

// Every header, in every format version, is 128 bytes that start with the magic
// and the version and end with a CRC-32C of the rest:
//
//	0      8        12    13      14     16    24           124
//	magic  version  kind  family  zeros  seed  by kind ...  CRC
const (
	Magic      = "\x89HASHIDX"
	HeaderSize = 128
)

// BlockSize is the unit of checksums, and of damage.
const BlockSize = 4096

// Kind is as a header stores it.
type Kind uint8

// The kinds of file.
const (
	Static Kind = iota
	Table
	AnyKind // for Open
)

// Family is the hash family, likewise.
type Family uint8

// The hash families.
const (
	XXH64 Family = iota
	Universal
)

// LatestVersion is the newest format of both kinds.
const LatestVersion = 2

// Preamble is the start of every header.
type Preamble struct {
	Magic   [8]byte
	Version uint32
	Kind    Kind
	Family  Family
	_       uint16
	Seed    uint64
}

// NewPreamble returns a preamble of the latest version, which the caller may lower.
func NewPreamble(kind Kind, family Family, seed uint64) Preamble {
	return Preamble{Magic: [8]byte([]byte(Magic)), Version: LatestVersion, Kind: kind, Family: family, Seed: seed}
}

// header is a struct of fixed size that starts with a Preamble.
type header interface{ Hasher(draw uint8) Hasher }

// RawHeader is a header as stored.
type RawHeader [HeaderSize]byte

// Encode returns the bytes of a header, sealed.
func Encode[H header](h H) (raw RawHeader) {
	_, _ = binary.Encode(raw[:], binary.LittleEndian, h) // both kinds fit
	raw.Seal()
	return raw
}

// Decode returns the fields of a header, unchecked.
func Decode[H header](raw *RawHeader) (h H) {
	_, _ = binary.Decode(raw[:], binary.LittleEndian, &h) // both kinds fit
	return h
}

// Seal sets the CRC.
func (raw *RawHeader) Seal() {
	binary.LittleEndian.PutUint32(raw[HeaderSize-4:], Checksum(raw[:HeaderSize-4]))
}

// Intact reports whether raw is an undamaged header, of any version.
func (raw *RawHeader) Intact() bool {
	return string(raw[:len(Magic)]) == Magic && binary.LittleEndian.Uint32(raw[HeaderSize-4:]) == Checksum(raw[:HeaderSize-4])
}

// Kind checks that this release can read an intact header.
func (raw *RawHeader) Kind(path string) (Kind, error) {
	p := Decode[Preamble](raw)
	switch {
	case p.Version == 0 || p.Version > LatestVersion:
		return AnyKind, errs.Named(path, fmt.Errorf("%w %d; this release reads up to version %d", errs.ErrVersion, p.Version, LatestVersion))
	case p.Kind > Table || p.Family > Universal:
		return AnyKind, errs.Corrupt(path, "header", 0, HeaderSize, "unknown kind or hash family")
	}
	return p.Kind, nil
}

// ReadHeader reads 128 bytes. What lies past the end of the file reads as zeros.
func ReadHeader(r io.ReaderAt, offset int64) (raw RawHeader, err error) {
	if _, err = r.ReadAt(raw[:], offset); errors.Is(err, io.EOF) {
		err = nil
	}
	return raw, err
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum is CRC-32C.
func Checksum(b []byte) uint32 { return crc32.Checksum(b, castagnoli) }

// RoundUp returns the first multiple of unit from n on.
func RoundUp(n, unit uint64) uint64 { return (n + unit - 1) / unit * unit }

// AllZero reports whether b has only zeros.
func AllZero(b []byte) bool {
	for _, c := range b {
		if c != 0 {
			return false
		}
	}
	return true
}
