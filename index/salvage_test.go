package index

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

func TestSalvageRefuses(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		path := buildFile(t, Numbered(10), opts)
		if _, err := Salvage(t.Context(), path, path); err == nil {
			t.Error("it replaced its source")
		}
		data := bytes.ReplaceAll(ReadFile(t, path), fmt.Append(nil, format.Magic, string(rune(max(opts.FormatVersion, 1)))), fmt.Append(nil, format.Magic, "\x03"))
		_, err := Salvage(t.Context(), WriteFile(t, path, data), TempPath(t))
		if !errors.Is(err, ErrCorrupt) {
			t.Errorf("without a header: %v", err)
		}
	})
}
