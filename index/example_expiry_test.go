package index_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/hashidx/hashidx/index"
)

// scratchTable creates a table in a temporary directory. done closes it and removes that.
func scratchTable(opts *index.Options) (table *index.Table, done func()) {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	table, err = index.Create(filepath.Join(dir, "example.idx"), opts)
	check(err)
	return table, func() { check(errors.Join(table.Close(), os.RemoveAll(dir))) }
}

func ExampleTable_DeleteFunc() {
	files, done := scratchTable(nil)
	defer done()
	for _, name := range []string{"alice/cv.pdf", "alice/cat.jpg", "bob/todo.txt"} {
		check(files.Put([]byte(name), []byte("contents")))
	}

	// Close an account: all of its files go, or none.
	deleted, err := files.DeleteFunc(context.Background(), func(key, _ []byte) bool {
		return bytes.HasPrefix(key, []byte("alice/"))
	})
	fmt.Println(deleted, files.Len(), err)
	// Output: 2 1 <nil>
}

func ExampleTable_Clear() {
	cache, done := scratchTable(nil)
	defer done()
	check(cache.Put([]byte("/home"), []byte("the old design")))

	check(cache.Clear(context.Background()))
	found, err := cache.Has([]byte("/home"))
	fmt.Println(found, cache.Len(), err)
	// Output: false 0 <nil>
}

// A login ends after half an hour without a request. The table removes it, and frees its space.
func Example_logins() {
	const idle = 30 * time.Minute
	logins, done := scratchTable(&index.Options{TTL: idle, MaxBytes: 64 << 20})
	defer done()

	// whoIs extends a login, and returns its user. It never revives one that has ended.
	whoIs := func(token string) string {
		found, err := logins.SetDeadline([]byte(token), time.Now().Add(idle))
		if check(err); !found {
			return "nobody"
		}
		user, _, err := logins.Get([]byte(token))
		check(err)
		return string(user)
	}

	check(logins.Put([]byte("4f2a"), []byte("alice"))) // lives for Options.TTL
	check(logins.PutUntil([]byte("9c01"), []byte("bob"), time.Now().Add(-time.Second)))
	fmt.Println(whoIs("4f2a"), whoIs("9c01"))
	// Output: alice nobody
}

// Each client gets three requests an hour. Its first request starts the hour, since Update
// gives a new key Options.TTL and leaves the deadline of an old one alone.
func Example_rateLimit() {
	counts, done := scratchTable(&index.Options{TTL: time.Hour})
	defer done()

	errTooMany := errors.New("too many requests")
	admit := func(client string) error {
		return counts.Update([]byte(client), func(count []byte, found bool) (next []byte, keep bool, err error) {
			switch {
			case !found:
				return []byte{1}, true, nil
			case count[0] == 3:
				return nil, false, errTooMany // an error changes nothing
			}
			return []byte{count[0] + 1}, true, nil
		})
	}

	for range 4 {
		fmt.Println("alice:", admit("alice"))
	}
	fmt.Println("bob:", admit("bob"))
	// Output:
	// alice: <nil>
	// alice: <nil>
	// alice: <nil>
	// alice: too many requests
	// bob: <nil>
}
