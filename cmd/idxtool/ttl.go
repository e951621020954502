package main

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
)

// A lifetime is a flag such as 90s, 12h or 30d. Zero is never.
type lifetime time.Duration

func addTTLFlag(cmd *cobra.Command, usage string) *lifetime {
	l := new(lifetime)
	cmd.Flags().Var(l, "ttl", usage+", as in 90s, 12h or 30d, or never")
	return l
}

func (l *lifetime) Type() string { return "DURATION" }

func (l *lifetime) String() string {
	if *l == 0 {
		return ""
	}
	return time.Duration(*l).String()
}

func (l *lifetime) Set(text string) error {
	if text == "never" {
		*l = 0
		return nil
	}
	days, rest, hasDays := strings.Cut(text, "d")
	if !hasDays {
		days, rest = "0", text
	} else if rest == "" {
		rest = "0"
	}
	inHours, daysErr := time.ParseDuration(days + "h") // package time has no days
	d, err := time.ParseDuration(rest)
	switch {
	case err != nil || daysErr != nil || strings.Trim(days, "0123456789.") != "" || d < 0:
		return errors.New("give a duration such as 90s, 12h or 30d, or never")
	case inHours > (math.MaxInt64-d)/24:
		return errors.New("the duration is over 292 years; give never")
	case 24*inHours+d < time.Millisecond:
		return errors.New("the least duration is 1ms; for no deadline, give never")
	}
	*l = lifetime(24*inHours + d)
	return nil
}

// deadline returns the end of a life that starts now.
func (l *lifetime) deadline() time.Time {
	if *l == 0 {
		return time.Time{}
	}
	return time.Now().Add(time.Duration(*l))
}

// countDeadlines returns how many keys of an index have a deadline.
func countDeadlines(r index.Reader) (n int64, err error) {
	t, ok := r.(*index.Table)
	if !ok {
		return 0, nil
	}
	if info, err := t.Info(); err != nil || info.FormatVersion == 1 { // which spares most tables a scan
		return 0, err
	}
	for item, err := range t.Items() {
		if err != nil {
			return 0, err
		} else if !item.Deadline.IsZero() {
			n++
		}
	}
	return n, nil
}

// warnOfDeadlines follows work that has copied n keys without their deadlines.
func warnOfDeadlines(n int64, advice string) {
	if n > 0 {
		warn(fmt.Sprintf("dropped the deadline of %s; %s", output.Count(n, "key"), advice))
	}
}
