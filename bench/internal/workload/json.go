package workload

import (
	"fmt"
	"math/rand/v2"
)

// addDocuments adds orders of one to nine items, about a kilobyte on average.
func (w *Workload) addDocuments(n int) {
	rng := newRand(0)
	vocabulary := make([][]byte, 5000)
	for i := range vocabulary {
		vocabulary[i] = letters(nil, 3+rng.IntN(7), rng)
	}
	zipf := rand.NewZipf(rng, 1.1, 4, uint64(len(vocabulary)-1))
	phrase := func(words int) (text []byte) {
		for range words {
			text = append(append(text, vocabulary[zipf.Uint64()]...), ' ')
		}
		return text[:len(text)-1]
	}
	states := [...]string{"placed", "paid", "shipped", "delivered", "returned"}

	var doc []byte
	for range n {
		id := fmt.Sprintf("%08x-%04x-4%03x-%04x-%012x",
			rng.Uint32(), rng.IntN(1<<16), rng.IntN(1<<12), 1<<15|rng.IntN(1<<14), rng.Int64N(1<<48))
		doc = fmt.Appendf(doc[:0], `{"id":%q,"state":%q,"created":"2024-%02d-%02dT%02d:%02d:%02dZ",`+
			`"customer":{"id":%d,"name":%q,"address":{"street":%q,"city":%q,"postcode":"%05d"}},"items":[`,
			id, states[rng.IntN(len(states))], 1+rng.IntN(12), 1+rng.IntN(28), rng.IntN(24), rng.IntN(60), rng.IntN(60),
			rng.IntN(1e7), phrase(2), phrase(3), phrase(1), rng.IntN(1e5))
		for range 1 + rng.IntN(9) {
			doc = fmt.Appendf(doc, `{"sku":"%08d","title":%q,"quantity":%d,"price":%.2f,"currency":"EUR","tags":[%q,%q]},`,
				rng.IntN(1e8), phrase(2+rng.IntN(6)), 1+rng.IntN(5), 200*rng.Float64(), phrase(1), phrase(1))
		}
		doc = fmt.Appendf(doc[:len(doc)-1], `],"note":%q}`, phrase(1+rng.IntN(30)))
		w.Add([]byte("order:"+id), doc)
	}
	w.absent = w.misspelt
}
