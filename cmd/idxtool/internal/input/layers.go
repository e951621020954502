package input

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

const (
	maxLayers = 4
	// maxWindow bounds the history that a decompressor keeps. It is enough for every
	// level of xz and zstd, and for zstd --long.
	maxWindow = 128 << 20
)

// A layer is a compression or an archive around the data. It is known by its
// content alone, as a stream has no name.
type layer struct {
	name       string
	extensions []string
	starts     func(head []byte) bool
	// open calls inner with what r holds.
	open func(p *parser, r io.Reader, inner func(io.Reader) error) error
}

func layers() []layer {
	return []layer{
		{"gzip", []string{".gz"}, startsWith("\x1f\x8b\x08"), openGzip},
		{"bzip2", []string{".bz2"}, startsBzip2, openBzip2},
		{"zstd", []string{".zst", ".zstd"}, startsZstd, openZstd},
		{"xz", []string{".xz"}, startsWith("\xfd7zXZ\x00"), openXZ},
		{"zip", nil, startsZip, openZip},
		{"tar", nil, startsTar, openTar},
	}
}

func startsWith(magics ...string) func([]byte) bool {
	return func(head []byte) bool {
		return slices.ContainsFunc(magics, func(m string) bool { return len(head) >= len(m) && string(head[:len(m)]) == m })
	}
}

// unwrap takes off the layers of r, and parses what is left.
func (p *parser) unwrap(r io.Reader) error {
	p.head, r = peek(r, headSize)
	if startsCDBFile(p.head) { // first, as it may start with any magic number
		return p.parseContent(r)
	}
	for _, l := range layers() {
		if !l.starts(p.head) {
			continue
		}
		if p.summary.Layers = append(p.summary.Layers, l.name); len(p.summary.Layers) > maxLayers {
			return p.errorf(1, "the data is inside more than %d layers; unpack it first", maxLayers)
		}
		p.trimExtension(l)
		err := l.open(p, r, func(r io.Reader) error { return p.unwrap(layerReader{r, l.name}) })
		if _, placed := errors.AsType[faultError](err); err == nil || placed || errors.Is(err, errAbandoned) {
			return err
		}
		return p.errorf(1, "%w", damaged(l.name, err))
	}
	// A file may keep its name when a browser unpacks it.
	for _, l := range layers() {
		p.trimExtension(l)
	}
	return p.parseContent(r)
}

func (p *parser) trimExtension(l layer) {
	if extension := filepath.Ext(p.fileName); slices.Contains(l.extensions, strings.ToLower(extension)) {
		p.fileName = strings.TrimSuffix(p.fileName, extension)
	}
}

// A layerError is complete: the layers inside its own pass it on as it is.
type layerError struct{ error }

func (e layerError) Unwrap() error { return e.error }

func damaged(layer string, err error) error {
	if _, ok := errors.AsType[layerError](err); ok {
		return err
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return layerError{fmt.Errorf("the %s data is damaged or cut short: %w", layer, err)}
}

func windowTooLarge(layer, command string) error {
	return layerError{fmt.Errorf("the %s data needs a window of more than the limit of %s; pipe it through %s",
		layer, output.Size(maxWindow), command)}
}

// A layerReader says which layer an error came from.
type layerReader struct {
	io.Reader
	name string
}

func (l layerReader) Read(p []byte) (int, error) {
	n, err := l.Reader.Read(p)
	if ignoreEOF(err) != nil {
		err = damaged(l.name, err)
	}
	return n, err
}

// skipZeros returns io.EOF if r has nothing else, and otherwise an error.
func skipZeros(r io.ByteReader, otherwise error) error {
	for {
		if b, err := r.ReadByte(); err != nil {
			return err
		} else if b != 0 {
			return otherwise
		}
	}
}
