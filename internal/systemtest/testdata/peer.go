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
		case "fill":
			for i := table.Len(); i < keys && err == nil; i++ {
				err = table.Put(fmt.Appendf(nil, "k%d", i), bytes.Repeat(fmt.Appendf(nil, "%09d", i), 100))
			}
		}
		if err == nil {
			keys = table.Len()
		}
		fmt.Println(keys, err)
	}
}
