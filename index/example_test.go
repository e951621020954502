package index_test

import (
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"expvar"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strconv"
	"sync"

	"github.com/hashidx/hashidx/index"
)

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func Example_static() {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	path := filepath.Join(dir, "ports.idx")

	b, err := index.NewBuilder(path, nil)
	check(err)
	check(b.Add([]byte("ssh"), []byte("22")))
	check(b.Add([]byte("https"), []byte("443")))
	check(b.Finish(context.Background()))

	ports, err := index.OpenStatic(path, nil)
	check(err)
	defer func() { check(ports.Close()) }()
	value, found, err := ports.Get([]byte("https"))
	fmt.Println(string(value), found, err)
	// Output: 443 true <nil>
}

func Example_table() {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()

	seats, err := index.OpenOrCreate(filepath.Join(dir, "seats.idx"), &index.Options{Capacity: 1})
	check(err)
	defer func() { check(seats.Close()) }()
	check(seats.Put([]byte("1A"), []byte("booking 17")))
	fmt.Println(errors.Is(seats.Put([]byte("1B"), nil), index.ErrFull))

	// Move the booking: both changes happen, or neither.
	var move index.Batch
	move.Delete([]byte("1A"))
	move.Put([]byte("1B"), []byte("booking 17"))
	check(seats.Apply(&move))
	check(seats.Sync())

	for e, err := range seats.All() {
		check(err)
		fmt.Printf("%s: %s\n", e.Key, e.Value)
	}
	// Output:
	// true
	// 1B: booking 17
}

func ExampleTable_Update() {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	visits, err := index.Create(filepath.Join(dir, "visits.idx"), nil)
	check(err)
	defer func() { check(visits.Close()) }()

	increment := func(value []byte, found bool) (next []byte, keep bool, err error) {
		n := 0
		if found {
			n, err = strconv.Atoi(string(value))
		}
		return []byte(strconv.Itoa(n + 1)), true, err
	}
	var wg sync.WaitGroup
	for range 100 {
		wg.Go(func() { check(visits.Update([]byte("/home"), increment)) })
	}
	wg.Wait()

	value, _, err := visits.Get([]byte("/home"))
	fmt.Println(string(value), err)
	// Output: 100 <nil>
}

func ExampleTable_Info() {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	sessions, err := index.Create(filepath.Join(dir, "sessions.idx"), nil)
	check(err)
	defer func() { check(sessions.Close()) }()
	check(sessions.Put([]byte("4f2a"), []byte("alice")))

	metric := expvar.Func(func() any {
		info, err := sessions.Info()
		if err != nil {
			return err.Error()
		}
		return info
	})
	// expvar.Publish("sessions", metric) adds it to /debug/vars, where a monitor reads:
	var seen index.Info
	check(json.Unmarshal([]byte(metric.String()), &seen))
	fmt.Println(seen.Kind, seen.Keys, seen.Capacity, seen.UnsyncedBytes, seen.Rewriting)
	// Output: table 1 256 15 false
}

// Made by: idxtool build index/testdata/elements.idx testdata/elements.tsv
//
//go:embed testdata/elements.idx
var elementsFile []byte

func ExampleFromBytes() {
	elements, err := index.FromBytes(elementsFile, nil) // a []byte under go:embed
	check(err)
	value, _, err := elements.Get([]byte("Fe"))
	check(err)
	fmt.Println(string(value))
	// Output: Iron
}

func ExampleStatic_GetMany() {
	elements, err := index.FromBytes(elementsFile, nil)
	check(err)
	keys := [][]byte{[]byte("Na"), []byte("Xx"), []byte("Cl")}
	check(elements.GetMany(keys, func(i int, value []byte) error {
		fmt.Printf("%s is %s\n", keys[i], value)
		return nil
	}))
	// Output:
	// Na is Sodium
	// Cl is Chlorine
}

func ExampleStatic_Info() {
	elements, err := index.FromBytes(elementsFile, nil)
	check(err)
	info, err := elements.Info()
	fmt.Println(info.Kind, info.Keys, info.FileBytes == int64(len(elementsFile)), err)
	// Output: static 30 true <nil>
}
