package main

import (
	"testing"
	"time"
)

func TestLifetimes(t *testing.T) {
	const day = 24 * time.Hour
	for text, want := range map[string]time.Duration{
		"never": 0, "1ms": time.Millisecond, "90s": 90 * time.Second, "1h30m": 90 * time.Minute,
		"30d": 30 * day, "1.5d": 36 * time.Hour, "1d12h": 36 * time.Hour, "73000d": 73000 * day,
	} {
		l := lifetime(1)
		if err := l.Set(text); err != nil || time.Duration(l) != want {
			t.Errorf("%q is %v, %v; want %v", text, time.Duration(l), err, want)
		}
	}
	for _, text := range []string{"", "0", "0d", "90", "d", "-1s", "-1d", "1d-1h", "1h1d", "1dd", "1us", "1w", "106752d", "106751d24h"} {
		if l := new(lifetime); l.Set(text) == nil {
			t.Errorf("%q is taken as %v", text, l)
		}
	}
}
