package index

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
)

// Every header, in every format version, is 128 bytes that start with the magic
// and the version and end with a CRC-32C of the rest:
//
//	0      8        12    13      14     16    24           124
//	magic  version  kind  family  zeros  seed  by kind ...  CRC
const (
	magic      = "\x89HASHIDX"
	headerSize = 128
	blockSize  = 4096
)

// latestVersion returns the newest format of a kind. Tables have only the first.
func latestVersion(kind Kind) uint32 {
	if kind == KindTable {
		return 1
	}
	return 2
}

type preamble struct {
	Magic   [8]byte
	Version uint32
	Kind    uint8 // in kinds
	Family  uint8 // in families
	_       uint16
	Seed    uint64
}

func newPreamble(kind Kind, family HashFamily, seed uint64) preamble {
	return preamble{
		Magic: [8]byte([]byte(magic)), Version: latestVersion(kind),
		Kind: code(kinds, kind), Family: code(families, family), Seed: seed,
	}
}

func (p *preamble) family() HashFamily { return families[p.Family] }

func code[T comparable](list []T, v T) (i uint8) {
	for list[i] != v {
		i++
	}
	return i
}

// rawHeader is a header as stored.
type rawHeader [headerSize]byte

func encodeHeader[H staticHeader | tableHeader](h H) (raw rawHeader) {
	_, _ = binary.Encode(raw[:], binary.LittleEndian, h) // both kinds fit
	raw.seal()
	return raw
}

func decodeHeader[H preamble | staticHeader | tableHeader](raw *rawHeader) (h H) {
	_, _ = binary.Decode(raw[:], binary.LittleEndian, &h) // all three fit
	return h
}

func (raw *rawHeader) seal() {
	binary.LittleEndian.PutUint32(raw[headerSize-4:], checksum(raw[:headerSize-4]))
}

// intact reports whether raw is an undamaged header, of any version.
func (raw *rawHeader) intact() bool {
	return raw.hasMagic() && binary.LittleEndian.Uint32(raw[headerSize-4:]) == checksum(raw[:headerSize-4])
}

func (raw *rawHeader) hasMagic() bool { return string(raw[:len(magic)]) == magic }

// kind checks that this release can read an intact header.
func (raw *rawHeader) kind(path string) (Kind, error) {
	p := decodeHeader[preamble](raw)
	kind := KindStatic // for the message, if the version is new and so is the kind
	if int(p.Kind) < len(kinds) {
		kind = kinds[p.Kind]
	}
	switch latest := latestVersion(kind); {
	case p.Version == 0 || p.Version > latest:
		return "", named(path, fmt.Errorf("%w %d; this release reads up to version %d", ErrVersion, p.Version, latest))
	case int(p.Kind) >= len(kinds) || int(p.Family) >= len(families):
		return "", corrupt(path, "header", 0, headerSize, "unknown kind or hash family")
	}
	return kind, nil
}

// readHeader reads 128 bytes. What lies past the end of the file reads as zeros.
func readHeader(r io.ReaderAt, offset int64) (raw rawHeader, err error) {
	if _, err = r.ReadAt(raw[:], offset); errors.Is(err, io.EOF) {
		err = nil
	}
	return raw, err
}

// identify tells what a file is from the first of its header copies that is
// intact, and returns that copy. Both kinds have one at the start; the second
// is in the second block of a table and at the end of a static index.
func identify(r io.ReaderAt, size int64, path string) (Kind, rawHeader, error) {
	var first rawHeader
	var readErr error // matters only if no other copy will do
	for i, offset := range [...]int64{0, blockSize, max(size-headerSize, 0)} {
		raw, err := readHeader(r, offset)
		if readErr = cmp.Or(readErr, err); i == 0 {
			first = raw
		}
		if !raw.intact() {
			continue
		}
		// A foreign file, such as an archive, may have an index inside it.
		kind, err := raw.kind(path)
		if i == 0 || i == 1 && kind == KindTable || i == 2 && kind == KindStatic && staticSize(&raw) == size {
			return kind, raw, err
		}
	}
	switch n := min(size, int64(len(magic))); {
	case readErr != nil:
		return "", first, readErr
	case size == 0:
		return "", first, named(path, fmt.Errorf("%w: it is empty", ErrNotIndex))
	case !bytes.Equal(first[:n], []byte(magic[:n])):
		return "", first, named(path, fmt.Errorf("%w: it starts with %q", ErrNotIndex, first[:n]))
	case size < headerSize:
		return "", first, cutShort(path, "header", uint64(size), headerSize)
	}
	return "", first, corrupt(path, "header", 0, headerSize, "checksum mismatch, and no copy is intact")
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(b []byte) uint32 { return crc32.Checksum(b, castagnoli) }
