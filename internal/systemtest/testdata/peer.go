// Peer works on the table that its argument names. It answers each request with
// the number of keys and an error.
package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"os"

	"github.com/hashidx/hashidx/index"
)

func key(i int) []byte   { return fmt.Appendf(nil, "k%d", i) }
func value(i int) []byte { return bytes.Repeat(fmt.Appendf(nil, "%09d", i), 100) }

func main() {
	var table *index.Table
	for in := bufio.NewScanner(os.Stdin); in.Scan(); {
		var request string
		var keys int
		var err error
		fmt.Sscan(in.Text(), &request, &keys)
		switch request {
		case "read", "write":
			table, err = index.OpenTable(os.Args[1], &index.Options{ReadOnly: request == "read"})
		case "verify":
			err = table.Verify(context.Background())
		case "scan":
			for _, err = range table.All() {
			}
		case "fill":
			for i := table.Len(); i < keys && err == nil; i++ {
				err = table.Put(key(i), value(i))
			}
		case "check": // the first keys
			for i := 0; i < keys && err == nil; i++ {
				var got []byte
				if got, _, err = table.Get(key(i)); err == nil && !bytes.Equal(got, value(i)) {
					err = fmt.Errorf("key %d has %.20q", i, got)
				}
			}
		case "churn": // which answers at once, and goes on growing and compacting the table
			go func() {
				for i := table.Len(); ; i++ {
					for _, n := range []int{i, i / 2, i / 3, i / 4} {
						if err := table.Put(key(n), value(n)); err != nil {
							panic(err)
						}
					}
				}
			}()
		case "close":
			err = table.Close()
		}
		if err == nil {
			keys = table.Len()
		}
		fmt.Println(keys, err)
	}
}
