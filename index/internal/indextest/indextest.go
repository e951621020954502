package index

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math/big"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/hashidx/hashidx/internal/intercept"
	"github.com/hashidx/hashidx/internal/mix"
)

// background is for cleanups and helpers, which outlive or lack a test's context.
var background = context.Background()

// pairs is what an index should hold.
type pairs map[string]string

func (p pairs) keys() []string { return slices.Sorted(maps.Keys(p)) }

// numbered returns n pairs whose records are short and vary a little.
func numbered(n int) pairs {
	p := pairs{}
	for i := range n {
		p[strconv.Itoa(i)] = "v" + strconv.Itoa(i*i)
	}
	return p
}

// uniform returns n pairs of one size, the first of them all zeros.
func uniform(n int) pairs {
	p := pairs{}
	for i := range uint64(n) {
		p[string(binary.LittleEndian.AppendUint64(nil, i))] = string(binary.BigEndian.AppendUint32(nil, uint32(i*7)))
	}
	return p
}

// ragged returns n pairs of which one in every few has a long value.
func ragged(n, every int) pairs {
	p := pairs{}
	for i := range n {
		size := i % 5
		if i%every == 0 {
			size = 100 + i*37%700
		}
		p[fmt.Sprintf("key-%d", i)] = strings.Repeat(string(rune('a'+i%26)), size)
	}
	return p
}

// colliding returns n keys of 64 bytes with one XXH64 value under nearly any seed.
func colliding(n int) pairs {
	const prime1, prime2 = 0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F
	inverse := new(big.Int).ModInverse(new(big.Int).SetUint64(prime2), new(big.Int).Lsh(big.NewInt(1), 64)).Uint64()
	p := pairs{}
	for d := range uint64(n) {
		var key [64]byte
		binary.LittleEndian.PutUint64(key[0:], d<<33*inverse)
		binary.LittleEndian.PutUint64(key[32:], -(d*prime1)*inverse)
		p[string(key[:])] = strconv.FormatUint(d, 10)
	}
	return p
}

// collidingInVersion2 is like colliding, under seed 0: each key zeroes a product.
func collidingInVersion2(n int) pairs {
	p := pairs{}
	for d := range uint64(n) {
		var key [64]byte
		binary.LittleEndian.PutUint64(key[0:], mix.NewMixer(0)[0])
		binary.LittleEndian.PutUint64(key[8:], d)
		p[string(key[:])] = strconv.FormatUint(d, 10)
	}
	return p
}

// fataler is the part of testing.TB that rapid.T has too.
type fataler interface {
	Helper()
	Fatal(args ...any)
	Fatalf(format string, args ...any)
}

func must(t fataler, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantErr(t fataler, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func tempPath(t testing.TB) string { return filepath.Join(t.TempDir(), "test.idx") }

// pairsSource gives the pairs in order of key.
func pairsSource(p pairs) source {
	return func(add func(key, value []byte) error) error {
		for _, k := range p.keys() {
			if err := add([]byte(k), []byte(p[k])); err != nil {
				return err
			}
		}
		return nil
	}
}

func buildAt(t testing.TB, path string, p pairs, opts *BuildOptions) string {
	t.Helper()
	must(t, build(t.Context(), path, opts, pairsSource(p)))
	return path
}

func buildFile(t testing.TB, p pairs, opts *BuildOptions) string {
	t.Helper()
	return buildAt(t, tempPath(t), p, opts)
}

func readFile(t fataler, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return data
}

func writeFile(t fataler, path string, data []byte) string {
	t.Helper()
	must(t, os.WriteFile(path, data, 0o644))
	return path
}

func fileSize(t testing.TB, path string) int64 {
	t.Helper()
	info, err := os.Stat(path)
	must(t, err)
	return info.Size()
}

// openReader opens an index for the rest of the test.
func openReader(t testing.TB, path string) Reader {
	t.Helper()
	r, err := Open(path, nil)
	must(t, err)
	t.Cleanup(func() { must(t, r.Close()) })
	return r
}

// newTable creates a table that is verified and closed at the end of the test.
func newTable(t testing.TB, opts *Options) (*Table, string) {
	t.Helper()
	path := tempPath(t)
	table, err := Create(path, opts)
	must(t, err)
	t.Cleanup(func() {
		must(t, table.Close())
		r, err := Open(path, nil)
		must(t, err)
		must(t, errors.Join(r.Verify(background), r.Close()))
	})
	return table, path
}

func putAll(t fataler, table *Table, p pairs) {
	t.Helper()
	for _, k := range p.keys() {
		must(t, table.Put([]byte(k), []byte(p[k])))
	}
}

func contents(r Reader) (pairs, error) {
	p := pairs{}
	for e, err := range r.All() {
		if err != nil {
			return nil, err
		}
		if _, twice := p[string(e.Key)]; twice {
			return nil, fmt.Errorf("All gave %q twice", e.Key)
		}
		p[string(e.Key)] = string(e.Value)
	}
	return p, nil
}

// expect checks that r holds exactly want, by every way of reading, and verifies.
func expect(t fataler, r Reader, want pairs) {
	t.Helper()
	got, err := contents(r)
	must(t, err)
	if !maps.Equal(got, want) || r.Len() != len(want) {
		t.Fatalf("All gave %d pairs and Len %d, which are not the %d wanted", len(got), r.Len(), len(want))
	}
	var keys [][]byte
	for k := range want {
		// Each key, and two near misses.
		keys = append(keys, []byte(k), []byte(k+"\x00"), []byte(k[:len(k)/2]))
	}
	many := pairs{}
	must(t, r.GetMany(keys, func(i int, value []byte) error { many[string(keys[i])] = string(value); return nil }))
	if !maps.Equal(many, want) {
		t.Fatalf("GetMany gave %d pairs, which are not the %d wanted", len(many), len(want))
	}
	for _, key := range keys {
		value, found, err := r.Get(key)
		has, hasErr := r.Has(key)
		if v, ok := want[string(key)]; err != nil || hasErr != nil || found != ok || has != ok || string(value) != v {
			t.Fatalf("Get(%q) = %q, %v, %v and Has = %v, %v; want %q, %v", key, value, found, err, has, hasErr, v, ok)
		}
	}
	must(t, r.Verify(background))
}

// expectFile is expect for a file.
func expectFile(t fataler, path string, want pairs) {
	t.Helper()
	r, err := Open(path, nil)
	must(t, err)
	defer func() { must(t, r.Close()) }()
	expect(t, r, want)
}

func statsOf(t fataler, r Reader) Stats {
	t.Helper()
	s, err := r.Stats()
	must(t, err)
	return s
}

// expectOnly checks that path is alone in its directory.
func expectOnly(t testing.TB, path string) {
	t.Helper()
	entries, err := os.ReadDir(filepath.Dir(path))
	must(t, err)
	if len(entries) != 1 || entries[0].Name() != filepath.Base(path) {
		t.Fatalf("the directory holds %v", entries)
	}
}

// staticVariants are both schemes in both layouts. Only version 2 is packed.
var staticVariants = map[string]BuildOptions{
	"compact":    {FormatVersion: 1},
	"fks":        {FormatVersion: 1, Scheme: SchemeFKS},
	"packed":     {FormatVersion: 2},
	"packed-fks": {FormatVersion: 2, Scheme: SchemeFKS},
}

// eachStatic runs a test for each of staticVariants.
func eachStatic(t *testing.T, test func(t *testing.T, opts *BuildOptions)) {
	for _, name := range slices.Sorted(maps.Keys(staticVariants)) {
		opts := staticVariants[name]
		t.Run(name, func(t *testing.T) { forcePacked(t); test(t, &opts) })
	}
}

// forcePacked packs every file of version 2, whatever its records.
func forcePacked(t testing.TB) {
	alwaysPack = true
	t.Cleanup(func() { alwaysPack = false })
}

// eachKind runs a test for each of staticVariants and for a table.
func eachKind(t *testing.T, test func(t *testing.T, opts *BuildOptions)) {
	eachStatic(t, test)
	t.Run("table", func(t *testing.T) { seedTables(t); test(t, &BuildOptions{Kind: KindTable}) })
}

// seedTables makes the seeds and salts of new tables repeatable.
func seedTables(t testing.TB) {
	old := random
	random = rand.New(rand.NewPCG(1, 0)).Uint64
	t.Cleanup(func() { random = old })
}

func forceHash(t testing.TB, hash uint64) {
	forcedHash = &hash
	t.Cleanup(func() { forcedHash = nil })
}

// skipSyncs speeds up a test that makes many files and cuts no power.
func skipSyncs(t testing.TB) {
	t.Cleanup(intercept.Set(func(c intercept.Call, do func() error) error {
		if isSync(c) {
			return nil
		}
		return do()
	}))
}

func isSync(c intercept.Call) bool { return c.Op == intercept.Sync || c.Op == intercept.SyncDir }

// abandon lets go of a table as a killed process would.
func abandon(t fataler, table *Table) {
	t.Helper()
	if v := table.current.Swap(nil); v != nil {
		must(t, errors.Join(v.retire(), table.file.Close()))
	}
}

// scale returns full, or a tenth of it in short mode or under the race detector.
func scale(full int) int {
	if testing.Short() || raceEnabled {
		return full / 10
	}
	return full
}

func skipOnWindows(t *testing.T, why string) {
	if runtime.GOOS == "windows" {
		t.Skip(why)
	}
}

func skipIfEmulated(t *testing.T, why string) {
	if os.Getenv("HASHIDX_TEST_EMULATED") != "" {
		t.Skip(why)
	}
}

const noFaultAddress = "qemu does not pass on the address of a fault"
