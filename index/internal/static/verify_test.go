package static

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/staticfile"
)

// Checksums cannot catch a builder's mistake.
func TestVerifyLooksBehindChecksums(t *testing.T) {
	data := ReadFile(t, buildFile(t, Uniform(100), nil))
	l := layoutOf(data)
	data[l.At.Buckets+1]++
	s, err := fromBytes(resealStatic(data), nil)
	Must(t, err)
	if err := s.Verify(t.Context()); err == nil || !strings.Contains(err.Error(), "does not reach its slot") {
		t.Fatalf("got %v", err)
	}
}

func TestVerifyChecksWhatLookupsDoNotNeed(t *testing.T) {
	good := ReadFile(t, buildFile(t, Ragged(100, 1), nil))
	l := layoutOf(good)
	for says, at := range map[string]uint64{
		"disagrees with the extents": l.At.Directory + 1,
		"disagree with the records":  l.At.Resume + staticfile.ResumeSize,
		"does not reach its slot":    uint64(bytes.Index(good, []byte("key-57"))),
	} {
		bad := bytes.Clone(good)
		bad[at]++
		s, err := fromBytes(resealStatic(bad), nil)
		Must(t, err)
		if err := s.Verify(t.Context()); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want %q", err, says)
		}
	}
}

func TestVerifyFindsTheSameInAnyNumberOfParts(t *testing.T) {
	eachStatic(t, func(t *testing.T, opts *options) {
		good := ReadFile(t, buildFile(t, Numbered(3000), opts))
		l := layoutOf(good)
		everyBlock, noFilter := bytes.Clone(good), bytes.Clone(good)
		for block, end := l.Body.Blocks(); block < end; block++ {
			from, _ := l.Body.Range(block)
			everyBlock[from]++
		}
		for at := l.At.Filter; at < l.At.Buckets; at += 512 { // which some keys of each part need
			clear(noFilter[at:][:8])
		}
		for name, data := range map[string][]byte{"sound": good, "every block": everyBlock, "filter": resealStatic(noFilter)} {
			s, err := fromBytes(data, nil)
			Must(t, err)
			b := &s.current.Load().body
			want := verifier{b, 1}.run(t.Context())
			for _, parts := range []uint64{2, 7, 64} {
				if got := (verifier{b, parts}).run(t.Context()); fmt.Sprint(got) != fmt.Sprint(want) || (got == nil) != (name == "sound") {
					t.Errorf("%s, in %d parts: got %v, want %v", name, parts, got, want)
				}
			}
		}
	})
}
