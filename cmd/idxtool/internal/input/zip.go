package input

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/lazy"
	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

// maxZipDirectory bounds the list of files, which package zip keeps in memory.
const maxZipDirectory = 4 << 20

// Spreadsheets are zip archives too. Their names, or those of their parts, tell.
var (
	officeName = lazy.Regexp(`(?i)\.(xls[xmb]|ods|numbers)$`)
	officePart = lazy.Regexp(`^(\[Content_Types\]\.xml|META-INF/manifest\.xml|Index/Document\.iwa)$`)
	errOffice  = layerError{errors.New("this is a spreadsheet or another Office document, such as xlsx or ods; save it as CSV")}
)

// startsZip also knows the marks that zip -s puts before an archive.
func startsZip(head []byte) bool {
	return startsWith("PK\x03\x04", "PK\x05\x06", splitZipMark+"PK\x03\x04", "PK00PK\x03\x04")(head)
}

const splitZipMark = "PK\x07\x08"

// openZip needs the directory at the end first, so a stream waits in a file.
func openZip(p *parser, r io.Reader, inner func(io.Reader) error) (err error) {
	if officeName().MatchString(p.fileName) {
		return errOffice
	}
	source := p.stored
	if source == nil || len(p.summary.Layers) > 1 {
		spool, err := newTempFile()
		if err != nil {
			return layerError{fmt.Errorf("keeping a copy of the zip archive: %w", err)}
		}
		defer func() { _ = spool.close() }() // nothing in it is needed any more
		size, err := io.Copy(spool, r)
		if err != nil {
			return layerError{err}
		}
		source = io.NewSectionReader(spool, 0, size)
	}
	metered := &zipMeter{ReaderAt: source, limited: true}
	archive, err := zip.NewReader(metered, source.Size())
	if errors.Is(err, zip.ErrFormat) && bytes.HasPrefix(p.head, []byte(splitZipMark)) {
		return layerError{errors.New("the zip archive is cut short, or is one part of several; join them with zip -s 0 ARCHIVE --out WHOLE")}
	} else if err != nil {
		return err
	}
	metered.limited = false
	data, err := zipDataFile(archive)
	if err != nil {
		return err
	}
	const encrypted = 1
	if data.Flags&encrypted != 0 || data.Method != zip.Store && data.Method != zip.Deflate {
		return layerError{fmt.Errorf("%s is encrypted, or compressed with something other than deflate; unpack it first", output.Quote(data.Name))}
	}
	file, err := data.Open()
	if err != nil {
		return err
	}
	p.enter(data.Name)
	if err := inner(file); err != nil {
		return err
	}
	return file.Close()
}

func zipDataFile(archive *zip.Reader) (data *zip.File, err error) {
	var files contents
	for _, f := range archive.File {
		if officePart().MatchString(f.Name) {
			return nil, errOffice
		}
		// An archive made from a pipe gives its one file the mode of a pipe.
		if f.Mode()&(fs.ModeDir|fs.ModeSymlink) == 0 && files.add(f.Name) {
			data = f
		}
	}
	return data, files.check("unzip -p")
}

// A zipMeter stops the reading of a directory that is too long.
type zipMeter struct {
	io.ReaderAt
	limited bool
	read    int
}

func (m *zipMeter) ReadAt(p []byte, offset int64) (int, error) {
	if m.limited {
		if m.read += len(p); m.read > maxZipDirectory {
			return 0, layerError{fmt.Errorf("the zip archive's list of files is over %s; unpack it first", output.Size(maxZipDirectory))}
		}
	}
	return m.ReaderAt.ReadAt(p, offset)
}
