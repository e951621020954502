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

// quoteKey shows a key as it was given.
func quoteKey(key []byte, isHex bool) string {
	if isHex {
		key = hex.AppendEncode(nil, key)
	}
	return output.Quote(key)
}

func noteAbsent(cmd *cobra.Command, key []byte, isHex bool) {
	notef(cmd, "idxtool: key %s not found", quoteKey(key, isHex))
}

func decodeKeys(args []string, isHex bool) (keys [][]byte, err error) {
	keys = make([][]byte, len(args))
	for i, arg := range args {
		if keys[i], err = decodeHex([]byte(arg), isHex); err != nil {
			return nil, err
		}
	}
	return keys, nil
}

// changeEach changes the keys in turn, and notes those that are absent. An error says how far it got.
func changeEach(cmd *cobra.Command, keys [][]byte, isHex bool, change func(key []byte) (found bool, err error)) (status error) {
	for i, key := range keys {
		switch found, err := change(key); {
		case err != nil && len(keys) > 1:
			return fmt.Errorf("stopped at key %s, with %s of %s done: %w",
				quoteKey(key, isHex), output.Number(int64(i)), output.Count(int64(len(keys)), "key"), err)
		case err != nil:
			return err
		case !found:
			noteAbsent(cmd, key, isHex)
			status = exitNegative
		}
	}
	return status
}
