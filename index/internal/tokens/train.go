package tokens

import (
	"bytes"
	"cmp"
	"slices"
)

const (
	// mergeAt is how often two tokens must have followed each other to become one.
	mergeAt = 3
	// surplus is how many times more tokens are tried than kept. Many are only steps
	// on the way to a longer one.
	surplus = 6
)

// Train returns an encoder, with tokens of the given number of bits, for strings like
// those of the sample. The same sample gives the same encoder on every platform.
func Train(sample [][]byte, bits int) *Encoder {
	tokens, all := merge(sample, surplus<<bits)

	// Without a token, each use of it would take about one number more.
	uses := make([]int, len(tokens))
	for _, s := range sample {
		for len(s) > 0 {
			token, size := all.longest(s)
			uses[token]++
			s = s[size:]
		}
	}
	var best []int
	for token := 256; token < len(tokens); token++ {
		if uses[token] > 0 {
			best = append(best, token)
		}
	}
	slices.SortFunc(best, func(a, b int) int { return cmp.Or(uses[b]-uses[a], a-b) })

	kept := tokens[:256:256]
	for _, token := range best[:min(len(best), 1<<bits-256)] {
		kept = append(kept, tokens[token]) // the commonest first, so that they share cache lines
	}
	return newEncoder(kept, bits)
}

// merge reads the sample once, with the tokens that it has so far, and makes a new one
// of each pair that keeps coming.
func merge(sample [][]byte, most int) (tokens [][]byte, all trie) {
	for c := range 256 {
		tokens = append(tokens, []byte{byte(c)})
	}
	all = newTrie(2 * most)
	// Pairs that share a place put each other out, which costs the rare ones most.
	counts := make([]uint32, len(all.nodes)) // 24 bits of a pair's hash, and its count
	for _, s := range sample {
		var last uint32
		for from, at := 0, 0; at < len(s) && len(tokens) < most; {
			token, size := all.longest(s[at:])
			start := at
			if at += size; start > 0 && at-from <= maxToken {
				hash := (uint64(last)<<32 | uint64(token) + 1) * 0x9E3779B97F4A7C15
				count, tag := &counts[hash>>40&uint64(len(counts)-1)], uint32(hash>>8)&^0xFF
				if *count&^0xFF != tag {
					*count = tag
				}
				if *count++; *count == tag+mergeAt && all.add(s[from:at], uint32(len(tokens))) {
					token, start, tokens = uint32(len(tokens)), from, append(tokens, s[from:at])
				}
			}
			last, from = token, start
		}
	}
	return tokens, all
}

func newEncoder(tokens [][]byte, bits int) *Encoder {
	// In order, a token needs a node for each byte that the one before does not share.
	nodes, last := maxToken, []byte(nil)
	for _, token := range slices.SortedFunc(slices.Values(tokens), bytes.Compare) {
		shared := 0
		for shared < len(last) && last[shared] == token[shared] {
			shared++
		}
		nodes, last = nodes+len(token)-shared, token
	}
	e := &Encoder{bits: bits, table: make(Table, EntrySize<<bits), trie: newTrie(nodes)}
	for i, token := range tokens {
		entry := e.table[i*EntrySize:][:EntrySize]
		if entry[maxToken] = byte(copy(entry, token)); len(token) > 1 {
			e.trie.add(token, uint32(i))
		}
	}
	return e
}
