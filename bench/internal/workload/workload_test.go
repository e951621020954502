package workload

import (
	"bytes"
	"encoding/json"
	"regexp"
	"testing"
)

func TestShapes(t *testing.T) {
	for name, shape := range map[string]struct {
		key                *regexp.Regexp
		minValue, maxValue int
	}{
		IDs:   {regexp.MustCompile(`^[0-9a-f]{16}$`), 32, 32},
		Mixed: {regexp.MustCompile(`^https://[a-z0-9./]{12,112}$`), 0, 2000},
		JSON:  {regexp.MustCompile(`^order:[0-9a-f-]{36}$`), 300, 2000},
	} {
		w, err := New(name, 0.005)
		if err != nil {
			t.Fatal(err)
		}
		var last []byte
		sorted := w.Sorted()
		for i := range w.Len() {
			key, value := sorted.At(i)
			if !shape.key.Match(key) || len(value) < shape.minValue || len(value) > shape.maxValue {
				t.Fatalf("%s: key %q with a value of %d bytes", name, key, len(value))
			}
			if bytes.Compare(last, key) >= 0 {
				t.Fatalf("%s: %q follows %q", name, key, last)
			}
			last = key
		}
	}
}

func TestDocumentsAreJSONOfAboutAKilobyte(t *testing.T) {
	w, err := New(JSON, 0.005)
	if err != nil {
		t.Fatal(err)
	}
	size := 0
	for i := range w.Len() {
		_, doc := w.At(i)
		if size += len(doc); !json.Valid(doc) {
			t.Fatalf("not JSON: %s", doc)
		}
	}
	if mean := size / w.Len(); mean < 900 || mean > 1100 {
		t.Errorf("the mean is %d bytes", mean)
	}
}

func TestFoldSeesEveryByteTheLengthAndTheOrder(t *testing.T) {
	seen := map[uint64]bool{0: true}
	for n := range 20 {
		value := make([]byte, n)
		sum := Fold(0, value)
		if seen[sum] {
			t.Errorf("%d zeros fold like fewer", n)
		}
		seen[sum] = true
		for i := range value {
			if value[i]++; Fold(0, value) == sum {
				t.Errorf("byte %d of %d has no effect", i, n)
			}
			value[i]--
		}
	}
	if a, b := []byte("a"), []byte("b"); Fold(Fold(0, a), b) == Fold(Fold(0, b), a) {
		t.Error("the order has no effect")
	}
}
