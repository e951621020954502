package indextest

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"testing"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/mapped"
)

// entry is the Entry of any of the packages.
type entry interface{ ~struct{ Key, Value []byte } }

// Handle is an open index, as any of the packages has it.
type Handle[E entry] interface {
	Get(key []byte) ([]byte, bool, error)
	Has(key []byte) (bool, error)
	GetMany(keys [][]byte, fn func(int, []byte) error) error
	All() iter.Seq2[E, error]
	Len() int
	Verify(context.Context) error
	Close() error
}

// Contents returns what All yields.
func Contents[E entry](r Handle[E]) (Pairs, error) {
	p := Pairs{}
	for entry, err := range r.All() {
		e := mapped.Entry(entry)
		if err != nil {
			return nil, err
		}
		if _, twice := p[string(e.Key)]; twice {
			return nil, fmt.Errorf("key %q came twice from All", e.Key)
		}
		p[string(e.Key)] = string(e.Value)
	}
	return p, nil
}

// Expect checks that r holds exactly want, by every way of reading, and verifies.
func Expect[E entry](t Fataler, r Handle[E], want Pairs) {
	t.Helper()
	got, err := Contents(r)
	Must(t, err)
	if !maps.Equal(got, want) || r.Len() != len(want) {
		t.Fatalf("All gave %d pairs and Len %d, which are not the %d wanted", len(got), r.Len(), len(want))
	}
	var keys [][]byte
	for k := range want {
		// Each key, and two near misses.
		keys = append(keys, []byte(k), []byte(k+"\x00"), []byte(k[:len(k)/2]))
	}
	many := Pairs{}
	Must(t, r.GetMany(keys, func(i int, value []byte) error { many[string(keys[i])] = string(value); return nil }))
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
	Must(t, r.Verify(Background))
}

// StatsOf is Stats, or the end of the test.
func StatsOf[S any](t Fataler, r interface{ Stats() (S, error) }) S {
	t.Helper()
	s, err := r.Stats()
	Must(t, err)
	return s
}

// CheckAnswers fails if r gives a wrong answer, or any error but errs.ErrCorrupt.
func CheckAnswers[E entry](t Fataler, r Handle[E], want Pairs, what string) {
	t.Helper()
	check := func(key string, value []byte, found bool, err error) {
		if v, ok := want[key]; err == nil && (found != ok || string(value) != v) || err != nil && !errors.Is(err, errs.ErrCorrupt) {
			t.Fatalf("%s: key %q gave %q, %v, %v", what, key, value, found, err)
		}
	}
	keys := [][]byte{nil, []byte("absent")}
	for k := range want {
		keys = append(keys, []byte(k))
	}
	for _, key := range append(keys, keys...) { // the quick paths serve only what is checked
		value, found, err := r.Get(key)
		check(string(key), value, found, err)
	}
	many, all := Pairs{}, Pairs{}
	manyErr := r.GetMany(keys, func(i int, value []byte) error {
		check(string(keys[i]), value, true, nil)
		many[string(keys[i])] = ""
		return nil
	})
	var allErr error
	for entry, err := range r.All() {
		e := mapped.Entry(entry)
		check(string(e.Key), e.Value, true, err)
		all[string(e.Key)], allErr = "", err
	}
	if manyErr == nil && len(many) != len(want) || allErr == nil && len(all) != len(want) {
		t.Fatalf("%s: GetMany gave %d keys and All %d, of %d", what, len(many), len(all), len(want))
	}
}

// Exercise makes every kind of call, for which any result but a panic will do,
// and closes r.
func Exercise[E entry, S any](r interface {
	Handle[E]
	Stats() (S, error)
}, keys []string) {
	var list [][]byte
	for _, k := range keys {
		list = append(list, []byte(k))
		_, _, _ = r.Get([]byte(k))
	}
	_ = r.GetMany(list, func(int, []byte) error { return nil })
	_, _ = Contents(r)
	_, _ = r.Stats()
	_ = r.Verify(Background)
	_ = r.Close()
}

// ExpectNoHit asks for a key by each quick path.
func ExpectNoHit[E entry](t *testing.T, r Handle[E], key string, want error) {
	t.Helper()
	value, found, err := r.Get([]byte(key))
	if found {
		t.Errorf("Get(%q) gave %q", key, value)
	}
	manyErr := r.GetMany([][]byte{[]byte(key)}, func(_ int, value []byte) error {
		t.Errorf("GetMany(%q) gave %q", key, value)
		return nil
	})
	WantErr(t, err, want)
	WantErr(t, manyErr, want)
}
