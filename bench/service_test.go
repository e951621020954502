package main

import (
	"strings"
	"testing"
)

func TestServiceRows(t *testing.T) {
	for _, args := range [][]string{{"-workloads=ids", "-rows", serviceID}, {"-huge", "-rows", hugeServiceID}} {
		markdown, _ := runBench(t, args...)
		for _, want := range []string{"service, longest `Put`", "service, mean `Put`", "service, reopen", "| Pebble |", "rewrites that they met"} {
			if !strings.Contains(markdown, want) {
				t.Errorf("no %q in:\n%s", want, markdown)
			}
		}
	}
}
