package set

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"unicode"

	"github.com/cespare/xxhash/v2"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/static"
)

const (
	// MaxShards keeps the mappings of a set well within Linux's usual limit of 65,530.
	MaxShards = 1 << 14
	// MaxManifestBytes is the size of the longest manifest.
	MaxManifestBytes = 4 << 20

	manifestFormat  = "hashidx-set"
	manifestVersion = 1
	// magic is how a manifest starts, white space aside, within its first magicBytes.
	magic      = `{"format":"` + manifestFormat + `"`
	magicBytes = 128

	maxCount = 1 << 48 // of a shard's keys or bytes, so that no sum overflows
)

// Manifest lists the shards of a set in order. docs/format.md describes its JSON.
type Manifest struct {
	Format  string  `json:"format"`
	Version int     `json:"version"`
	Shards  entries `json:"shards"`
	// Checksum covers the builds in their order. A list that was reordered or cut short by
	// hand would otherwise send keys to the wrong shards, and they would be absent.
	Checksum string `json:"shards_checksum"`
}

// entries are decoded one at a time. A manifest within its limit on bytes could otherwise
// list millions of empty ones, and take a hundred times its size in memory.
type entries []Entry

// UnmarshalJSON implements json.Unmarshaler.
func (list *entries) UnmarshalJSON(data []byte) error {
	d := json.NewDecoder(bytes.NewReader(data))
	if start, err := d.Token(); err != nil || start != json.Delim('[') {
		return errors.New("its shards are not a list")
	}
	for *list = nil; d.More(); {
		if len(*list) == MaxShards {
			return fmt.Errorf("a set has from 1 to %d shards, and this has more", MaxShards)
		}
		*list = append(*list, Entry{})
		if err := d.Decode(&(*list)[len(*list)-1]); err != nil {
			return err
		}
	}
	return nil
}

// Entry is what a manifest says of one shard.
type Entry struct {
	Name string `json:"name"` // relative to the manifest's folder, with slashes
	build
}

// build identifies the contents of a static file.
type build struct {
	FormatVersion uint32 `json:"format_version"`
	Bytes         int64  `json:"bytes"`
	Keys          int64  `json:"keys"`
	Checksum      string `json:"checksum"` // of its header
}

func buildOf(x *static.Index) (build, error) {
	info, err := x.Info()
	header := x.Header()
	return build{info.Version, info.FileBytes, info.Keys, checksum(header[:])}, err
}

func checksum(data []byte) string { return fmt.Sprintf("%016x", xxhash.Sum64(data)) }

func listChecksum(shards []Entry) string {
	var lines []byte
	for _, s := range shards {
		lines = fmt.Appendf(lines, "%d %d %d %s\n", s.FormatVersion, s.Bytes, s.Keys, s.Checksum)
	}
	return checksum(lines)
}

// encodeManifest gives each shard a line, for the sake of grep and diff.
func encodeManifest(shards []Entry) ([]byte, error) {
	lines := make([][]byte, len(shards))
	for i, s := range shards {
		var err error
		if lines[i], err = json.Marshal(s); err != nil {
			return nil, err
		}
	}
	return fmt.Appendf(nil, "{\"format\": %q, \"version\": %d, \"shards\": [\n%s\n], \"shards_checksum\": %q}\n",
		manifestFormat, manifestVersion, bytes.Join(lines, []byte(",\n")), listChecksum(shards)), nil
}

// CheckStart tells from the first bytes and the size of a file whether to read it as a manifest.
func CheckStart(path string, start []byte, size int64) (err error) {
	start = start[:min(len(start), magicBytes)]
	switch {
	case bytes.HasPrefix(start, []byte(format.Magic)):
		err = fmt.Errorf("%w: it is a single index, and this needs the manifest of a set", errs.ErrKind)
	case !bytes.HasPrefix(bytes.Join(bytes.Fields(start), nil), []byte(magic)):
		err = fmt.Errorf("%w: it does not start as the manifest of a set does", errs.ErrNotIndex)
	case size > MaxManifestBytes:
		err = fmt.Errorf("%w: a manifest of %d bytes; the limit is %d", errs.ErrTooLarge, size, MaxManifestBytes)
	}
	return errs.Named(path, err)
}

// ParseManifest decodes and checks a manifest.
func ParseManifest(path string, data []byte) (*Manifest, error) {
	if err := CheckStart(path, data, int64(len(data))); err != nil {
		return nil, err
	}
	m := new(Manifest)
	err := json.Unmarshal(data, &struct{ Version *int }{&m.Version})
	if m.Version > manifestVersion { // whose other members may have other types
		return nil, fmt.Errorf("%s: %w %d; this release reads manifests up to version %d", path, errs.ErrVersion, m.Version, manifestVersion)
	}
	if err = cmp.Or(err, json.Unmarshal(data, m)); err == nil {
		err = m.check()
	}
	if err != nil {
		return nil, errs.Corrupt(path, "manifest", 0, uint64(len(data)), err.Error())
	}
	return m, nil
}

func (m *Manifest) check() error {
	if m.Version != manifestVersion {
		return errors.New("it has no version")
	}
	if err := checkNames(m.Shards); err != nil {
		return err
	}
	for i, s := range m.Shards {
		if s.Bytes <= 0 || s.Keys < 0 || max(s.Bytes, s.Keys) > maxCount {
			return fmt.Errorf("shard %d cannot have %d bytes and %d keys", i, s.Bytes, s.Keys)
		}
	}
	if m.Checksum != listChecksum(m.Shards) {
		return errors.New("checksum mismatch: the list of shards has changed since it was written")
	}
	return nil
}

func checkNames(shards []Entry) error {
	if len(shards) == 0 || len(shards) > MaxShards {
		return fmt.Errorf("a set has from 1 to %d shards, not %d", MaxShards, len(shards))
	}
	seen := make(map[string]int, len(shards))
	for i, s := range shards {
		if !staysInFolder(s.Name) {
			return fmt.Errorf("shard %d has the name %.200q, which is not a plain path inside the manifest's folder", i, s.Name)
		}
		if first, twice := seen[s.Name]; twice {
			return fmt.Errorf("%.200q is both shard %d and shard %d", s.Name, first, i)
		}
		seen[s.Name] = i
	}
	return nil
}

// staysInFolder holds on every system, and for a URL: a backslash or a colon could start
// another path, drive or scheme.
func staysInFolder(name string) bool {
	return fs.ValidPath(name) && name != "." && !strings.ContainsAny(name, `\:`) && !strings.ContainsFunc(name, unicode.IsControl)
}
