//go:build race

package indextest

// RaceEnabled tells whether the race detector is on.
const RaceEnabled = true
