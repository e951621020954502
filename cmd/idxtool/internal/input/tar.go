package input

import (
	"archive/tar"
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"
	"slices"
)

// startsTar goes by the checksum of the first header, as old ones have no magic.
func startsTar(head []byte) bool {
	_, err := tar.NewReader(bytes.NewReader(head)).Next()
	return err == nil
}

// openTar reads the first data file before it can know of a second. So it goes
// on after an error in that file, which may be one that nobody meant.
func openTar(p *parser, r io.Reader, inner func(io.Reader) error) error {
	var files contents
	var innerErr error
	for archive := tar.NewReader(r); ; {
		h, err := archive.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return cmp.Or(innerErr, err)
		}
		if (h.Typeflag == tar.TypeReg || h.Typeflag == tar.TypeGNUSparse) && files.add(h.Name) {
			p.enter(h.Name)
			if innerErr = inner(archive); errors.Is(innerErr, errAbandoned) {
				return innerErr
			}
		}
	}
	return cmp.Or(files.check("tar -xOf"), innerErr, skipTarTrailer(bufio.NewReader(r)))
}

// skipTarTrailer passes over what follows an archive, such as the index that pixz adds,
// as GNU tar does. It refuses a second archive, whose data would be lost. Reading to
// the end lets a compression around the archive test its checksum.
func skipTarTrailer(r *bufio.Reader) error {
	errData := errors.New("not a zero")
	if err := skipZeros(r, errData); !errors.Is(err, errData) {
		return ignoreEOF(err)
	}
	_ = r.UnreadByte() // one was just read
	head, rest := peek(r, headSize)
	if slices.ContainsFunc(layers(), func(l layer) bool { return l.starts(head) }) {
		return layerError{errors.New("more data follows the tar archive; give each archive as its own INPUT")}
	}
	_, err := io.Copy(io.Discard, rest)
	return err
}
