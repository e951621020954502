package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync"
	"time"

	"github.com/hashidx/hashidx/bench/internal/report"
	"github.com/hashidx/hashidx/index/remote"
)

// ledger counts the bytes that a server is asked for, and the requests that overlap one in progress.
type ledger struct {
	mu              sync.Mutex
	running         map[*http.Request][2]int64
	bytes, overlaps int64
}

// delay holds a request for the round trip.
func (l *ledger) delay(r *http.Request) {
	var first, last int64
	_, _ = fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &first, &last) // every request has one
	l.mu.Lock()
	for _, other := range l.running {
		if first <= other[1] && other[0] <= last {
			l.overlaps++
			break
		}
	}
	l.running[r], l.bytes = [2]int64{first, last}, l.bytes+last+1-first
	l.mu.Unlock()
	time.Sleep(requestDelay)
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.running, r)
}

// measureCrowd has several goroutines want the same keys at once, as in a service that has just started.
func measureCrowd(f *fixture, e *engine) (report.Value, error) {
	path, err := f.file(e)
	if err != nil {
		return report.Value{}, err
	}
	fetched := func(goroutines int) (*ledger, error) {
		l := &ledger{running: map[*http.Request][2]int64{}}
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			l.delay(r)
			http.ServeFile(w, r, path)
		}))
		defer server.Close()
		s, err := remote.Open(context.Background(), server.URL, nil)
		if err != nil {
			return nil, err
		}
		failures := make([]error, goroutines)
		var wg sync.WaitGroup
		for i := range goroutines {
			wg.Go(func() { failures[i] = lookupFunc(ours{s}.LookupMany).check(f.work.Hits(manyKeys, 1)) })
		}
		wg.Wait()
		return l, errors.Join(append(failures, s.Close())...)
	}
	one, errOne := fetched(1)
	crowd, errCrowd := fetched(8)
	if err := errors.Join(errOne, errCrowd); err != nil {
		return report.Value{}, err
	}
	return report.Value{Text: fmt.Sprintf("%.2f; %d requests overlap", float64(crowd.bytes)/float64(one.bytes), crowd.overlaps)}, nil
}
