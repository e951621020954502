package input

import (
	"archive/tar"
	"archive/zip"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
)

func must(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func put(w io.Writer, text string) error {
	_, err := io.WriteString(w, text)
	return err
}

func zstded(t testing.TB, text string) string {
	var b strings.Builder
	z, err := zstd.NewWriter(&b, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(zstd.MinWindowSize))
	must(t, err)
	must(t, put(z, text), z.Close())
	return b.String()
}

// xzed has a block for every four bytes.
func xzed(t testing.TB, text string) string {
	var b strings.Builder
	z, err := xz.WriterConfig{BlockSize: 4, DictCap: 4096}.NewWriter(&b)
	must(t, err)
	must(t, put(z, text), z.Close())
	return b.String()
}

// tarred and zipped take a name, its text, a name, its text...
func tarred(t testing.TB, files ...string) string {
	var b strings.Builder
	w := tar.NewWriter(&b)
	for f := range slices.Chunk(files, 2) {
		must(t, w.WriteHeader(&tar.Header{Name: f[0], Size: int64(len(f[1]))}), put(w, f[1]))
	}
	must(t, w.Close())
	return b.String()
}

func zipped(t testing.TB, files ...string) string {
	var b strings.Builder
	w := zip.NewWriter(&b)
	for f := range slices.Chunk(files, 2) {
		file, err := w.CreateHeader(&zip.FileHeader{Name: f[0]})
		must(t, err)
		must(t, put(file, f[1]))
	}
	must(t, w.Close())
	return b.String()
}

// cdbFile lists every record in its first table, since nothing here hashes.
func cdbFile(pairs ...string) string {
	numbers := func(b []byte, first, second int) []byte {
		return binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(b, uint32(first)), uint32(second))
	}
	var records, slots []byte
	for p := range slices.Chunk(pairs, 2) {
		slots = numbers(numbers(slots, 1, cdbListBytes+len(records)), 0, 0)
		records = append(numbers(records, len(p[0]), len(p[1])), p[0]+p[1]...)
	}
	tables := numbers(nil, cdbListBytes+len(records), len(pairs))
	for range 255 {
		tables = numbers(tables, cdbListBytes+len(records)+len(slots), 0)
	}
	return string(slices.Concat(tables, records, slots))
}

func TestLayers(t *testing.T) {
	const csv = "k,v\na,1\nb,2\n" // read without a warning only if its name is known
	withPapers := list("d/", "", "d/README.txt", "Hello", "__MACOSX/d/._x.csv", "\x00", "d/x.csv", csv, "d/LICENSE", "MIT")
	for _, c := range []struct{ name, data, summary string }{
		{"x.csv.zst", zstded(t, csv[:6]) + zstded(t, csv[6:]), "csv, zstd,"},
		{"x.csv.zst", "\x50\x2a\x4d\x18\x01\x00\x00\x00?" + zstded(t, csv), "csv, zstd,"},
		{"x.csv.XZ", xzed(t, csv[:6]) + "\x00\x00\x00\x00" + xzed(t, csv[6:]), "csv, xz,"},
		{"x.csv.gz", csv, "csv, UTF-8"},
		{"x.tgz", gzipped(tarred(t, withPapers...)), `csv, gzip, tar, file "d/x.csv",`},
		{"-", tarred(t, "x.csv.zst", zstded(t, csv)), "csv, tar, zstd,"},
		{"x.zip", zipped(t, withPapers...), `csv, zip, file "d/x.csv",`},
		{"x.zip.gz", gzipped(zipped(t, "license.csv", csv)), "csv, gzip, zip,"},
		{"-", zipped(t, "x.csv", csv), "csv, zip,"},
		{"-", tarred(t, "x.csv", csv) + "\x00\x00\xa6an index of the files", "csv, tar,"},
		{"-", "PK\x07\x08" + zipped(t, "x.csv", csv), "csv, zip,"},
		{"-", "PK00" + zipped(t, "x.csv", csv), "csv, zip,"},
		{"-", bzipped + "\x00", "tsv, bzip2,"},
		{"-", bzipped + string(make([]byte, 100_000)), "tsv, bzip2,"},
		{"-", cdbFile("a", "1", "b", "2"), "cdb, file;"},
		{"x.tsv", gzipped(cdbFile("a", "1", "b", "2")), "cdb, gzip, file;"},
	} {
		got := readText(t, c.name, c.data, Options{})
		if got.err != nil || len(got.warnings) > 0 || !slices.Equal(got.pairs, list("a", "1", "b", "2")) {
			t.Errorf("%s %s: got %q, %q, %v", c.name, c.summary, got.pairs, got.warnings, got.err)
		} else if s := got.reader.Summaries()[0].String(); !strings.Contains(s, c.summary) {
			t.Errorf("summary %s; want %s", s, c.summary)
		}
	}
}

// xzWithWindow sets the window of the second block, which no look at the start sees.
func xzWithWindow(t *testing.T, code byte) string {
	data := xzed(t, "a\t1\nb\t2\n")
	start := strings.LastIndex(data, data[12:24])
	header := []byte(data[start : start+8])
	header[4] = code
	return data[:start] + string(binary.LittleEndian.AppendUint32(header, crc32.ChecksumIEEE(header))) + data[start+12:]
}

func TestLayersRefuse(t *testing.T) {
	const tsv = "a\t1\n"
	var many []string
	for i := range maxZipDirectory/1000 + 1 {
		many = append(many, fmt.Sprintf("%01000d", i), "")
	}
	sum := gzipped(tarred(t, "x", tsv))
	cdb := cdbFile("a", "1")
	for _, c := range []struct{ data, want string }{
		{tarred(t, "a.csv", "k,v\n\"", "README", "", "b.tsv", tsv), `2 data files: "a.csv", "b.tsv"; unpack it, or pipe one in with tar -xOf`},
		{zipped(t, "a.tsv", tsv, "b.tsv", tsv), `2 data files: "a.tsv", "b.tsv"; unpack it, or pipe one in with unzip -p`},
		{tarred(t, "README", tsv), "no data file"},
		{zipped(t), "no data file"},
		{zipped(t, many...), "list of files is over 4 MiB"},
		{zipped(t, "[Content_Types].xml", "", "xl/workbook.xml", ""), "xlsx"},
		{strings.Replace(zipped(t, "x", tsv), tsv, "a\t2\n", 1), "zip data is damaged"},
		{tarred(t, "x", tsv) + tarred(t, "y", tsv), "more data follows the tar archive"},
		{tarred(t, "x", tsv) + gzipped(tsv), "more data follows the tar archive"},
		{bzipped + "\x00\x00x", "bzip2 data is damaged"},
		{bzipped + "x", "bzip2 data is damaged"},
		{bzipped[:len(bzipped)-2], "bzip2 data is damaged"},
		{"PK\x07\x08" + zipped(t, "x", tsv)[:40], "one part of several"},
		{tarred(t, "x", tsv)[:514], "tar data is damaged or cut short"},
		{sum[:len(sum)-8] + "12345678", "gzip data is damaged"},
		{gzipped(gzipped(gzipped(gzipped(gzipped(tsv))))), "more than 4 layers"},
		{zstded(t, tsv) + "\x28\xb5\x2f\xfd\x00\x90\x01\x00\x00", "limit of 128 MiB; pipe it through zstd"},
		{xzWithWindow(t, 31), "limit of 128 MiB; pipe it through xz"},
		{xzWithWindow(t, 40), "limit of 128 MiB"},
		{cdb + cdb, "more data follows the cdb file"},
		{cdb[:cdbListBytes] + "\x09" + cdb[cdbListBytes+1:], "runs into the hash tables"},
		{cdb[:len(cdb)-16] + string(make([]byte, 16)), "hash tables list 0"},
	} {
		if err := readText(t, "-", c.data, Options{}).err; err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v; want %q", err, c.want)
		}
	}
}

func TestEveryCutIsRefused(t *testing.T) {
	const text = "a\t1\nb\t2\n"
	for _, c := range []struct {
		data  string
		known int // the bytes that it takes to know the kind
	}{
		{gzipped(text), 3}, {zstded(t, text), 4}, {xzed(t, text), 6}, {zipped(t, "x", text), 4},
		{gzipped(tarred(t, "x", text)), 3}, {cdbFile("a", "1", "b", "2"), cdbListBytes}, {"+1,1:a->1\n+1,1:b->2\n\n", 5},
	} {
		for end := c.known; end <= len(c.data); end++ {
			if err := readText(t, "-", c.data[:end], Options{}).err; (err == nil) != (end == len(c.data)) {
				t.Errorf("%.6q, %d bytes of %d: %v", c.data, end, len(c.data), err)
			}
		}
	}
}
