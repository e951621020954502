// This program stands for a user of the library in check-install.sh. It reads
// an index that idxtool built, and writes and reads a table.
package main

import (
	"fmt"
	"log"
	"os"

	"github.com/hashidx/hashidx/index"
)

func main() {
	static, err := index.Open(os.Args[1], nil)
	check(err)
	lime, _, err := static.Get([]byte("lime"))
	check(err)
	check(static.Close())

	table, err := index.OpenOrCreate(os.Args[2], nil)
	check(err)
	check(table.Put([]byte("lemon"), []byte("yellow")))
	lemon, _, err := table.Get([]byte("lemon"))
	check(err)
	check(table.Close())

	fmt.Printf("%s %s\n", lime, lemon)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
