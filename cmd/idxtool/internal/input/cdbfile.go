package input

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
)

// A cdb file is a list of 256 hash tables, then the records, then the tables.
// All its numbers come in pairs of 32 bits each, little-endian.
//
//	list    offset, slots
//	record  key length, value length, key, value
//	slot    hash, offset of a record or 0
const (
	cdbPair      = 8
	cdbListBytes = 256 * cdbPair
)

func cdbNumbers(b []byte) (first, second int64) {
	return int64(binary.LittleEndian.Uint32(b)), int64(binary.LittleEndian.Uint32(b[4:]))
}

// cdbTables returns where the tables start and end. The file has no magic number,
// but nothing else begins with a list of ranges that follow each other.
func cdbTables(head []byte) (start, end int64, ok bool) {
	if len(head) < cdbListBytes {
		return 0, 0, false
	}
	for i := 0; i < cdbListBytes; i += cdbPair {
		offset, slots := cdbNumbers(head[i:])
		if offset == 0 && slots == 0 {
			continue // some writers give an empty table no place
		}
		if start == 0 {
			start, end = offset, offset
		}
		if offset != end {
			return 0, 0, false
		}
		end += slots * cdbPair
	}
	return start, end, start == cdbListBytes || start > cdbListBytes && end > start && end < 1<<32
}

func startsCDBFile(head []byte) bool {
	_, _, ok := cdbTables(head)
	return ok
}

// parseCDBFile streams the records, whose numbers stand in for lines.
func (p *parser) parseCDBFile(r io.Reader) error {
	if err := p.startCDB("file"); err != nil {
		return err
	}
	start, end, _ := cdbTables(p.head)
	in := &cdbReader{Reader: bufio.NewReaderSize(r, readSize)}
	pair := in.take(nil, cdbListBytes)
	var key, value []byte
	for offset := int64(cdbListBytes); offset < start && in.err == nil; {
		if pair = in.take(pair, cdbPair); in.err != nil {
			break
		}
		keyLen, valueLen := cdbNumbers(pair)
		if offset += cdbPair + keyLen + valueLen; offset > start {
			in.fail(errors.New("the cdb file is damaged: a record runs into the hash tables"))
		} else if max(keyLen, valueLen) > int64(p.MaxRecord) {
			in.fail(errTooLong)
		} else if key, value = in.take(key, int(keyLen)), in.take(value, int(valueLen)); in.err == nil {
			if err := p.emit(p.summary.Rows+1, key, value); err != nil {
				return err
			}
		}
	}
	var listed int64
	for offset := start; offset < end && in.err == nil; offset += cdbPair {
		if pair = in.take(pair, cdbPair); in.err == nil {
			if _, record := cdbNumbers(pair); record != 0 {
				listed++
			}
		}
	}
	line := p.summary.Rows + 1
	switch {
	case errors.Is(in.err, io.EOF):
		return p.errorf(line, "the cdb file is cut short")
	case in.err != nil:
		return p.readError(line, in.err)
	case listed != p.summary.Rows:
		return p.errorf(line, "the cdb file has %d records but its hash tables list %d; it is damaged, or was made with cdb -0", p.summary.Rows, listed)
	}
	return ignoreEOF(p.readError(line, skipZeros(in, errors.New("more data follows the cdb file; give each file as its own INPUT"))))
}
