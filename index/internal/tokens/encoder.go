package tokens

import "encoding/binary"

// Encoder turns strings into fields. It is safe for concurrent use.
type Encoder struct {
	bits  int
	table Table
	trie  trie
}

// Table returns what the decoder needs.
func (e *Encoder) Table() Table { return e.table }

// Append appends the field of s, which is at most one byte longer than s. At each
// step it takes the longest token that fits.
func (e *Encoder) Append(dst, s []byte) []byte {
	if len(s) == 0 {
		return dst
	}
	start := len(dst)
	pending, count := uint64(Coded), formBits
	for rest := s; len(rest) > 0 && len(dst)-start <= len(s); {
		token, size := e.trie.longest(rest)
		rest = rest[size:]
		if pending, count = pending|uint64(token)<<count, count+e.bits; count >= 32 {
			dst, pending, count = binary.LittleEndian.AppendUint32(dst, uint32(pending)), pending>>32, count-32
		}
	}
	for ; count > 0; count -= 8 {
		dst, pending = append(dst, byte(pending)), pending>>8
	}
	if len(dst)-start > len(s) {
		return append(append(dst[:start], byte(Raw)), s...)
	}
	return dst
}

// trie holds the tokens of two bytes or more, in a hash table. A node's place follows
// from the bytes that lead to it, not from its parent's, so the loads of a match overlap.
type trie struct {
	nodes []node // a power of two
	used  int
}

type node struct {
	edge  uint32 // the number of its parent, and then its own byte; 0 if there is no node
	token uint32 // or 0 if no token ends here
}

// The nodes of the first bytes are not stored, and have the numbers below firstNode.
const firstNode = 257

func newTrie(nodes int) trie {
	size := 1024
	for size < 2*nodes {
		size *= 2
	}
	return trie{nodes: make([]node, size)}
}

func roll(hash uint64, c byte) uint64 { return (hash + uint64(c) + 1) * 0x9E3779B97F4A7C15 }

// longest returns the longest token that s starts with.
func (t *trie) longest(s []byte) (token uint32, size int) {
	s = s[:min(len(s), maxToken)]
	nodes, mask := t.nodes, uint32(len(t.nodes)-1)
	token, size = uint32(s[0]), 1
	parent, hash := token+1, roll(0, s[0])
	for n := 1; n < len(s); n++ {
		hash = roll(hash, s[n])
		i, edge := uint32(hash>>40)&mask, parent<<8|uint32(s[n])
		for nodes[i].edge != edge {
			if nodes[i].edge == 0 {
				return token, size
			}
			i = (i + 1) & mask
		}
		if next := nodes[i].token; next != 0 {
			token, size = next, n+1
		}
		parent = i + firstNode
	}
	return token, size
}

// add makes s a token, unless it is one or the table is too full.
func (t *trie) add(s []byte, token uint32) bool {
	if t.used+len(s) > len(t.nodes)*3/4 {
		return false
	}
	mask, i := uint32(len(t.nodes)-1), uint32(0)
	parent, hash := uint32(s[0])+1, roll(0, s[0])
	for _, c := range s[1:] {
		hash = roll(hash, c)
		edge := parent<<8 | uint32(c)
		for i = uint32(hash>>40) & mask; t.nodes[i].edge != edge; i = (i + 1) & mask {
			if t.nodes[i].edge == 0 {
				t.nodes[i].edge = edge
				t.used++
				break
			}
		}
		parent = i + firstNode
	}
	if t.nodes[i].token != 0 {
		return false
	}
	t.nodes[i].token = token
	return true
}
