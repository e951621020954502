package static

import (
	"bytes"
	"strings"
	"testing"

	. "github.com/hashidx/hashidx/index/internal/indextest"
)

// Checksums cannot catch a builder's mistake.
func TestVerifyLooksBehindChecksums(t *testing.T) {
	data := ReadFile(t, buildFile(t, Uniform(100), nil))
	l := layoutOf(data)
	data[l.buckets+1]++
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
		"disagrees with the extents": l.directory + 1,
		"disagree with the records":  l.resume + resumeSize,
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
