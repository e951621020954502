package scheme

type node struct {
	key  Key
	next *node
}

type chaining struct {
	chains []*node
	keys   int
	hash   Hash
}

// NewChaining returns a table of m linked lists. It doubles them, and rehashes,
// when the keys outnumber them.
func NewChaining(m int, hash Hash) Table {
	return &chaining{chains: make([]*node, m), hash: hash}
}

// search returns the link that points to k, or else the end of k's chain.
func (t *chaining) search(k Key) (link **node, probes int) {
	link = &t.chains[t.hash(k, len(t.chains))]
	for probes = 1; *link != nil && (*link).key != k; probes++ {
		link = &(*link).next
	}
	return link, probes
}

func (t *chaining) Find(k Key) (bool, int) {
	link, probes := t.search(k)
	return *link != nil, probes
}

func (t *chaining) Insert(k Key) (int, error) {
	link, probes := t.search(k)
	if *link == nil {
		*link = &node{key: k}
		if t.keys++; t.keys > len(t.chains) {
			t.double()
			probes += t.keys
		}
	}
	return probes, nil
}

func (t *chaining) double() {
	old := t.chains
	t.chains = make([]*node, 2*len(old))
	for _, n := range old {
		for n != nil {
			next, head := n.next, &t.chains[t.hash(n.key, len(t.chains))]
			n.next, *head = *head, n
			n = next
		}
	}
}

func (t *chaining) Delete(k Key) (bool, int) {
	link, probes := t.search(k)
	if *link == nil {
		return false, probes
	}
	*link = (*link).next
	t.keys--
	return true, probes
}

func (t *chaining) Bytes() int64 { return int64(len(t.chains)+2*t.keys) * wordBytes }
