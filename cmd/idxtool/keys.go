package main

import (
	"encoding/hex"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

func addHexFlag(cmd *cobra.Command, isHex *bool) {
	cmd.Flags().BoolVar(isHex, "hex", false, "keys and values are in hexadecimal")
}

// decodeHex returns the bytes that an argument stands for.
func decodeHex(text []byte, isHex bool) ([]byte, error) {
	if !isHex {
		return text, nil
	}
	data, err := hex.AppendDecode(nil, text)
	if err != nil {
		return nil, fmt.Errorf("%s is not hexadecimal, which --hex asks for: two digits a byte", output.Quote(text))
	}
	return data, nil
}

func noteAbsent(cmd *cobra.Command, key []byte, isHex bool) {
	if isHex {
		key = hex.AppendEncode(nil, key)
	}
	notef(cmd, "idxtool: key %s not found", output.Quote(key))
}
