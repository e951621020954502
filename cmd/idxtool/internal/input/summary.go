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
	Layers       []string // compressions and archives, from the outside in
	Member       string   // the file that was read from an archive
	Encoding     string
	Delimiter    string
	HeaderLine   int64    // zero for none
	Keys, Values []string // the columns used, as they appear in messages
	Rows         int64    // that gave an entry
	Skipped      int64    // empty rows, comments and titles
	Deadlines    int64    // rows that gave an entry with one

	sample *sample
}

func (s Summary) String() string {
	if s.Format == indexFormat {
		return s.Name + ": index; " + output.Count(s.Rows, "key") + " read"
	}
	how := append([]string{string(s.Format)}, s.Layers...)
	if s.Member != "" {
		how = append(how, "file "+output.Quote(s.Member))
	}
	how = append(how, s.Encoding)
	if s.Delimiter != "" && s.Delimiter != s.Format.syntax().delimiter {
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
