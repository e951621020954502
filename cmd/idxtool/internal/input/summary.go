package input

import (
	"fmt"
	"strings"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

// Summary says how one input was understood.
type Summary struct {
	Name         string
	Format       Format
	Compression  string // empty for none
	Encoding     string
	Delimiter    string
	HeaderLine   int64    // zero for none
	Keys, Values []string // the columns used, as they appear in messages
	Rows         int64    // that gave an entry
	Skipped      int64    // empty rows, comments and titles
}

func (s Summary) String() string {
	how := []string{string(s.Format)}
	if s.Compression != "" {
		how = append(how, s.Compression)
	}
	how = append(how, s.Encoding)
	if s.Delimiter != "" && s.Delimiter != defaultDelimiter(s.Format) {
		how = append(how, fmt.Sprintf("delimiter %q", s.Delimiter))
	}
	if s.HeaderLine > 0 {
		how = append(how, fmt.Sprintf("header on line %d", s.HeaderLine))
	} else if s.Format == TSV || s.Format == CSV {
		how = append(how, "no header")
	}
	parts := []string{strings.Join(how, ", ")}
	if len(s.Keys) > 0 {
		value := "no value"
		if len(s.Values) > 0 {
			value = "value " + strings.Join(s.Values, " + ")
		}
		parts = append(parts, "key "+strings.Join(s.Keys, " + ")+", "+value)
	}
	parts = append(parts, output.Count(s.Rows, "row")+" read, "+output.Number(s.Skipped)+" skipped")
	return s.Name + ": " + strings.Join(parts, "; ")
}

func defaultDelimiter(f Format) string {
	switch f {
	case TSV:
		return "\t"
	case CSV:
		return ","
	}
	return ""
}
