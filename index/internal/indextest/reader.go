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
	expectAll(t, r, want)
	keys, answers := questions(want)
	Must(t, r.GetMany(keys, func(i int, value []byte) error {
		if a := &answers[i]; a.found && string(value) == a.value {
			a.given = true
			return nil
		}
		return fmt.Errorf("GetMany gave %q for %q", value, keys[i])
	}))
	for i, key := range keys {
		value, found, err := r.Get(key)
		has, hasErr := r.Has(key)
		if a := &answers[i]; err != nil || hasErr != nil || found != a.found || has != a.found || a.given != a.found || string(value) != a.value {
			t.Fatalf("Get(%q) = %q, %v, %v, Has = %v, %v, and GetMany found it: %v; want %q, %v",
				key, value, found, err, has, hasErr, a.given, a.value, a.found)
		}
	}
	Must(t, r.Verify(Background))
}

func expectAll[E entry](t Fataler, r Handle[E], want Pairs) {
	t.Helper()
	left := maps.Clone(want)
	for entry, err := range r.All() {
		if err != nil {
			t.Fatal(err)
		}
		e := mapped.Entry(entry)
		if value, ok := left[string(e.Key)]; !ok || value != string(e.Value) {
			t.Fatalf("All gave %.40q for %.40q, which is wrong or came twice", e.Value, e.Key)
		}
		delete(left, string(e.Key))
	}
	if len(left) > 0 || r.Len() != len(want) {
		t.Fatalf("All gave %d pairs and Len %d, which are not the %d wanted", len(want)-len(left), r.Len(), len(want))
	}
}

// answer is what a lookup should give.
type answer struct {
	value string
	found bool
	given bool // by GetMany
}

// questions returns each key, and two near misses of it.
func questions(p Pairs) (keys [][]byte, answers []answer) {
	keys, answers = make([][]byte, 0, 3*len(p)), make([]answer, 0, 3*len(p))
	for k, v := range p {
		longer := append(append(make([]byte, 0, len(k)+1), k...), 0)
		keys, answers = append(keys, []byte(k)), append(answers, answer{value: v, found: true})
		for _, near := range [...][]byte{longer, longer[: len(k)/2 : len(k)/2]} {
			value, found := p[string(near)]
			keys, answers = append(keys, near), append(answers, answer{value: value, found: found})
		}
	}
	return keys, answers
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
