package shard_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/hashidx/hashidx/index"
	"github.com/hashidx/hashidx/index/shard"
)

func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "elements")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()

	// Each turn of this loop could run on another machine.
	elements := map[string]string{"H": "hydrogen", "Fe": "iron", "Au": "gold"}
	paths := make([]string, 2)
	for i := range paths {
		paths[i] = filepath.Join(dir, fmt.Sprintf("%d.idx", i))
		b, err := index.NewBuilder(paths[i], nil)
		check(err)
		for symbol, name := range elements {
			if shard.Of([]byte(symbol), len(paths)) == i {
				check(b.Add([]byte(symbol), []byte(name)))
			}
		}
		check(b.Finish(ctx))
	}
	manifest := filepath.Join(dir, "elements.json")
	check(shard.WriteManifest(ctx, manifest, paths))

	set, err := shard.Open(manifest, nil)
	check(err)
	name, _, err := set.Get([]byte("Fe"))
	check(err)
	fmt.Println(set.Len(), string(name))
	check(set.Close())
	// Output: 3 iron
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
