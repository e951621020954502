// Golden writes an index of each kind into a folder, and in pairs.json what they all hold.
// It uses only the API of the first release, so that any release can run it.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/hashidx/hashidx/index"
)

// The options are JSON, so that a release can pass over those that it lacks.
var builds = map[string]string{
	"static":        `{}`,
	"static-seeded": `{"Seed": 7, "Scheme": "fks"}`,
	"static-zipped": `{"Compress": true, "Hash": "universal"}`,
	"table-built":   `{"Kind": "table", "Seed": 7}`,
}

func main() {
	check(os.Chdir(os.Args[1]))
	pairs := map[string]string{}
	for i := range 100 { // each length of key has its own path through the hash
		pairs[strings.Repeat("k", i)] = strings.Repeat(fmt.Sprint("value ", i%7), i%5)
	}
	text, err := json.Marshal(pairs)
	check(err)
	check(os.WriteFile("pairs.json", append(text, '\n'), 0o644))

	for name, options := range builds {
		var opts index.BuildOptions
		decoder := json.NewDecoder(strings.NewReader(options))
		if decoder.DisallowUnknownFields(); decoder.Decode(&opts) != nil {
			continue
		}
		b, err := index.NewBuilder(name+".idx", &opts)
		check(err)
		for key, value := range pairs {
			check(b.Add([]byte(key), []byte(value)))
		}
		check(b.Finish(context.Background()))
	}
	writeTables(pairs)
}

// writeTables leaves a table that was closed, and one whose writer was killed after
// writes that it had not synced.
func writeTables(pairs map[string]string) {
	table, err := index.Create("table-closed.idx", &index.Options{Capacity: 200})
	check(err)
	check(table.Put([]byte("deleted"), []byte("soon")))
	check(table.Put([]byte("k"), []byte("overwritten")))
	check(table.Compact(context.Background()))
	var batch index.Batch
	for key, value := range pairs {
		batch.Put([]byte(key), []byte(value))
	}
	check(table.Apply(&batch))
	check(table.Sync())
	_, err = table.Delete([]byte("deleted"))
	check(err)
	open, err := os.ReadFile("table-closed.idx")
	check(err)
	check(os.WriteFile("table-killed.idx", open, 0o644))
	check(table.Close())
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
