package main

import (
	"errors"
	"fmt"
	"io/fs"
	"math/big"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/lazy"
	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
)

// minKeys is the flag that keeps a failed export from replacing a good index.
type minKeys struct {
	text    string  // as typed; empty if the flag is absent
	amount  big.Rat // exact, so that 99.9% of 1,000 is 999
	percent bool

	before    int64 // the keys of the index being replaced
	threshold big.Rat
}

var minKeysSyntax = lazy.Regexp(`^(?:(\d+)|(\d+(?:\.\d+)?)%)$`)

func (m *minKeys) Type() string   { return "N|P%" }
func (m *minKeys) String() string { return m.text }

func (m *minKeys) Set(text string) error {
	parts := minKeysSyntax().FindStringSubmatch(text)
	if parts == nil {
		return errors.New("give a number of keys such as 1000, or a share of the old index such as 90%")
	}
	m.text, m.percent = text, parts[2] != ""
	m.amount.SetString(parts[1] + parts[2])
	return nil
}

// measure looks at the index that is about to be replaced, if there is one.
func (m *minKeys) measure(path string) (err error) {
	m.before, err = countKeys(path)
	m.threshold.Set(&m.amount)
	if !m.percent {
		return nil // a damaged index may be replaced
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, index.ErrNotIndex) {
		return fmt.Errorf("--min-keys %s cannot count the old keys, so give it a number: %w", m.text, err)
	}
	m.threshold.Mul(&m.amount, big.NewRat(m.before, 100))
	return nil
}

// binds reports whether any build could be refused.
func (m *minKeys) binds() bool { return m.threshold.Sign() > 0 }

func (m *minKeys) check(path string, keys int64) error {
	if big.NewRat(keys, 1).Cmp(&m.threshold) >= 0 {
		return nil
	}
	of := ""
	if m.percent {
		of = " of " + output.Number(m.before)
	}
	return fmt.Errorf("the input gives only %s, under --min-keys %s%s; %s was not changed",
		output.Count(keys, "key"), m.text, of, path)
}

// warnOfLoss speaks up for those who have not heard of the flag.
func (m *minKeys) warnOfLoss(path string) error {
	if m.text != "" || m.before == 0 {
		return nil
	}
	after, err := countKeys(path)
	if err == nil && 2*after < m.before {
		warn(fmt.Sprintf("%s had %s and now has %s; --min-keys 50%% refuses such a build",
			path, output.Count(m.before, "key"), output.Number(after)))
	}
	return err
}

func countKeys(path string) (keys int64, err error) {
	err = withIndex(path, func(r index.Reader) error {
		keys = int64(r.Len())
		return nil
	})
	return keys, err
}
