package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"time"

	"github.com/hashidx/hashidx/bench/internal/report"
	"github.com/hashidx/hashidx/bench/internal/workload"
	"github.com/hashidx/hashidx/index/remote"
)

// requestDelay stands for the round trip to an object store.
const requestDelay = 20 * time.Millisecond

// measureHTTP serves e's file on the loopback address. Single hits are timed on a twentieth
// of the keys that GetMany takes, since each waits for the delay.
func measureHTTP(f *fixture, e *engine) (report.Value, error) {
	path, err := f.file(e)
	if err != nil {
		return report.Value{}, err
	}
	var requests, bytes atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var from, to int64
		_, _ = fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &from, &to) // every request has one
		requests.Add(1)
		bytes.Add(to + 1 - from)
		time.Sleep(requestDelay)
		http.ServeFile(w, r, path)
	}))
	defer server.Close()

	type cost struct{ requests, kib float64 }
	spent := func(n int) cost {
		return cost{float64(requests.Swap(0)) / float64(n), float64(bytes.Swap(0)) / 1024 / float64(n)}
	}
	var first cost
	later := map[bool]cost{}
	enter := func(many bool, hits int) *entry {
		return &entry{label: "http", run: func(round int) (float64, error) {
			s, err := remote.Open(context.Background(), server.URL, nil)
			if err != nil {
				return 0, err
			}
			lookup := map[bool]lookupFunc{false: staticStore{static: s}.Lookup, true: ours{s}.LookupMany}[many]
			err = lookupFunc(staticStore{static: s}.Lookup).check(f.work.Hits(1, 0))
			first = spent(1)
			q := f.work.Hits(hits, uint64(1+round))
			ns, lookupErr := timed(hits, func() error { return lookup.check(q) })
			later[many] = spent(hits)
			return ns, errors.Join(err, lookupErr, s.Close())
		}}
	}
	single, many := enter(false, workload.Scaled(manyKeys/20, f.scale)), enter(true, manyKeys)
	if err := f.alternate(single, many); err != nil {
		return report.Value{}, err
	}
	return report.Value{Text: fmt.Sprintf("%.0f, %.0f / %.2f, %.0f / %.2f, %.0f; `GetMany` is %s as fast",
		first.requests, first.kib, later[false].requests, later[false].kib, later[true].requests, later[true].kib,
		report.Ratio(single.times, many.times))}, nil
}
