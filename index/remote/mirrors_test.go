package remote

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashidx/hashidx/index"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

// dice is a seeded source that goroutines can share.
type dice struct {
	sync.Mutex
	*rand.Rand
}

func newDice(seed int) *dice { return &dice{Rand: rand.New(rand.NewPCG(uint64(seed), 0))} }

func (d *dice) roll(n int) int {
	d.Lock()
	defer d.Unlock()
	return d.IntN(n)
}

// twoEditions returns files of one size, with every record in the same place. They are large
// enough for the smallest cache to take their checksums in pieces.
func twoEditions(t *testing.T) (files [2][]byte) {
	for e := range files {
		files[e] = image(t, 8*editionKeys, func(i int) (key, value string) { return editionPair(e, i) }, nil)
	}
	if len(files[0]) != len(files[1]) {
		t.Fatal("the editions differ in size")
	}
	return files
}

// etagSchemes name a file on a mirror. The last two give no way to tell files apart.
func etagSchemes() []func(mirror, edition int) string {
	return []func(mirror, edition int) string{
		func(m, e int) string { return fmt.Sprintf(`"%d-%d"`, m, e) },
		func(m, e int) string { return fmt.Sprintf(`W/"%d-%d"`, m, e) },
		func(int, int) string { return `"same"` },
		func(int, int) string { return "" },
	}
}

func TestMirrorsNeverMixTwoFiles(t *testing.T) {
	files := twoEditions(t)
	for scheme, etag := range etagSchemes() {
		for _, cache := range []int64{0, 64 << 10} {
			simulateAs(t, fmt.Sprint(etag(0, 0), " and a cache of ", cache), nil, func(t *testing.T, net *network, s *site) {
				var updated atomic.Int64
				d := newDice(scheme)
				s.setFault(func(w http.ResponseWriter, r *http.Request) bool {
					mirror, e := d.roll(2), 0
					if mirror < int(updated.Load()) {
						e = 1
					}
					w.Header().Set("ETag", etag(mirror, e))
					send(w, r, files[e])
					return true
				})
				r := net.open(s.URL, Options{CacheBytes: cache})
				Must(t, get(t.Context(), r, 0, 0))
				if changed, err := r.Reload(t.Context()); changed || err != nil {
					t.Fatalf("Reload = %v, %v", changed, err)
				}

				updated.Store(1)
				outcomes := map[bool]int{}
				for i := range 60 {
					err := get(t.Context(), r, 0, 100+i)
					if outcomes[err == nil]++; err != nil && (scheme < 2 || !errors.Is(err, index.ErrCorrupt)) {
						WantErr(t, err, ErrChanged)
					}
				}
				if err := r.Verify(t.Context()); err != nil && scheme < 2 {
					WantErr(t, err, ErrChanged)
				}
				if len(outcomes) != 2 {
					t.Errorf("the lookups did not meet both mirrors: %v", outcomes)
				}

				updated.Store(2)
				_, err := r.Reload(t.Context())
				Must(t, errors.Join(err, getMany(t.Context(), r, 1, 0, 10)))
			})
		}
	}
}

func TestDamageOnEveryMirrorIsNoChange(t *testing.T) {
	data, _ := edition(t, 1)
	data[len(data)/2]++
	simulate(t, data, func(t *testing.T, net *network, s *site) {
		s.etag = ""
		s.setFault(func(w http.ResponseWriter, _ *http.Request) bool {
			w.Header().Set("ETag", fmt.Sprintf(`"%d"`, s.requests.Load()%3))
			return false
		})
		r := net.open(s.URL, Options{})
		WantErr(t, r.Verify(t.Context()), index.ErrCorrupt)
		_, err := Contents(r)
		WantErr(t, err, index.ErrCorrupt)
	})
}

// garbled flips a bit in each piece of a body.
type garbled struct{ http.ResponseWriter }

func (g garbled) Write(p []byte) (int, error) {
	return g.ResponseWriter.Write(append([]byte{p[0] ^ 1}, p[1:]...))
}

// unruly returns a server that misbehaves in one request out of four, until calm is set.
// So many of its three mirrors as updated says have the second file.
func unruly(d *dice, files [2][]byte, etag func(mirror, edition int) string, updated *atomic.Int64, calm *atomic.Bool) fault {
	var signature atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) bool {
		pass(r, time.Duration(d.roll(30))*time.Millisecond)
		if r.URL.Path == "/" {
			http.Redirect(w, r, fmt.Sprint("/file?", signature.Load()), http.StatusFound)
			return true
		} else if r.URL.RawQuery != fmt.Sprint(signature.Load()) {
			return answerWith(http.StatusForbidden)(w, r)
		}
		mirror, e := d.roll(3), 0
		if mirror < int(updated.Load()) {
			e = 1
		}
		w.Header().Set("ETag", etag(mirror, e))
		switch trick := d.roll(40); {
		case calm.Load():
		case trick == 0:
			return stall(w, r)
		case trick == 1:
			return answerWith([]int{429, 500, 503, 404}[d.roll(4)])(w, r)
		case trick == 2:
			signature.Add(1)
		case trick == 3:
			w = garbled{w}
		case trick == 4:
			w.Header().Set("Content-Encoding", "aws-chunked")
		case trick == 5:
			r.Header.Del("Range")
		case trick < 8:
			shorten(r, 1+int64(d.roll(6000)))
		case trick < 10:
			w = metered{w, 3000, func(int) {
				if pass(r, time.Second); d.roll(3) == 0 {
					panic(http.ErrAbortHandler)
				}
			}}
		}
		send(w, r, files[e])
		return true
	}
}

// judge requires that every value of a call is whole, and from one of the allowed editions.
// The first value narrows those to its own.
type judge struct {
	t       *testing.T
	allowed [2]bool
	values  int
}

func (j *judge) see(i int, value []byte) {
	j.values++
	for e := range j.allowed {
		_, want := editionPair(e, i%editionKeys)
		j.allowed[e] = j.allowed[e] && string(value) == want
	}
	if j.allowed == [2]bool{} {
		j.t.Errorf("key %d gave %.20q", i, value)
	}
}

// The seed fixes the mix of faults. The order of the requests is the scheduler's.
func TestEachAnswerIsRightOrAnError(t *testing.T) {
	files, seeds := twoEditions(t), 8
	if os.Getenv("HASHIDX_TEST_LONG") != "" {
		seeds = 200
	}
	for seed := range seeds {
		simulateAs(t, fmt.Sprint("seed ", seed), files[0], func(t *testing.T, net *network, s *site) {
			var updated, answers, failures atomic.Int64
			var calm, reloading atomic.Bool
			d := newDice(seed)
			calm.Store(true)
			s.setFault(unruly(d, files, etagSchemes()[seed%4], &updated, &calm))
			r := net.open(s.URL, Options{CacheBytes: []int64{64 << 10, 512 << 10}[seed/4%2]})
			calm.Store(false)

			const readers, rounds = 12, 16
			together(t, readers, func(reader int) error {
				for round := range rounds {
					if reader == 0 {
						updated.Store(int64(round / 4))
					}
					ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond<<d.roll(14))
					j, first, n := judge{t: t, allowed: [2]bool{true, true}}, d.roll(editionKeys), 1+d.roll(2)*d.roll(6)
					if reader == 0 && round >= rounds/2 {
						reloading.Store(true)
						_, _ = r.Reload(ctx) // it may fail like any call
					}
					err := r.GetManyContext(ctx, keysFrom(first, n), func(i int, value []byte) error {
						j.allowed[1] = j.allowed[1] && reloading.Load()
						j.see(first+i, value)
						return nil
					})
					cancel()
					if answers.Add(int64(j.values)); err != nil {
						failures.Add(1)
					} else if j.values != n {
						t.Errorf("%d of %d keys were found", j.values, n)
					}
				}
				return nil
			})
			if answers.Load() < readers || failures.Load() == 0 {
				t.Errorf("%d answers and %d errors test too little", answers.Load(), failures.Load())
			}

			calm.Store(true)
			_, err := r.Reload(t.Context())
			Must(t, errors.Join(err, getMany(t.Context(), r, 1, 0, 20)))
		})
	}
}
