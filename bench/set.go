package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"sync"

	"github.com/hashidx/hashidx/bench/internal/report"
	"github.com/hashidx/hashidx/bench/internal/workload"
	"github.com/hashidx/hashidx/index/remote"
	"github.com/hashidx/hashidx/index/shard"
)

var (
	set     = &engine{id: "set", name: "set of 16", build: buildSet(16), open: openSet}
	wideSet = &engine{id: "wide-set", name: "set of 1,024", build: buildSet(1024), open: openSet}

	setHits = race{enter: enterHits, rows: []row{
		{id: "set-hit", operation: "set of 16 `GetAppend`, hit", ours: set, against: versus(static), target: 0.8, real: goal{0.8, 0.8}},
		{id: "set-many", operation: "set of 16 `GetMany`, hit", ours: set, many: true, against: versus(static)},
	}}
	setFirstHit = figure{"set-open", "Set of 1,024 over HTTP: files, requests to open and get a key", "2 files", wideSet, measureFirstHit}
)

const manifestName = "set.json"

func buildSet(n int) func(string, *workload.Records) error {
	return func(dir string, r *workload.Records) error {
		if err := mkdir(dir); err != nil {
			return err
		}
		parts, paths := make([][]int, n), make([]string, n)
		for i := range r.Len() {
			key, _ := r.At(i)
			number := shard.Of(key, n)
			parts[number] = append(parts[number], i)
		}
		for i, part := range parts {
			paths[i] = filepath.Join(dir, fmt.Sprint(i, ".idx"))
			if err := buildStatic(paths[i], r.Pick(part)); err != nil {
				return err
			}
		}
		return shard.WriteManifest(context.Background(), filepath.Join(dir, manifestName), paths)
	}
}

type setStore struct {
	ours
	set *shard.Set
}

func openSet(src source) (store, error) {
	s, err := shard.Open(filepath.Join(src.path, manifestName), nil)
	return setStore{ours{s}, s}, err
}

func (s setStore) Lookup(q *workload.Queries) (sum uint64, err error) {
	buf, set := newBuffer(), s.set
	for _, key := range q.Keys {
		value, found, err := set.GetAppend(buf, key)
		if err != nil {
			return 0, err
		}
		if found {
			sum = workload.Fold(sum, value)
		}
	}
	return sum, nil
}

func measureFirstHit(f *fixture, e *engine) (report.Value, error) {
	dir, err := f.file(e)
	if err != nil {
		return report.Value{}, err
	}
	var mu sync.Mutex
	files, requests := map[string]bool{}, 0
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		files[r.URL.Path], requests = true, requests+1
		mu.Unlock()
		http.FileServer(http.Dir(dir)).ServeHTTP(w, r)
	}))
	defer server.Close()

	s, err := remote.OpenSet(context.Background(), server.URL+"/"+manifestName, nil)
	if err != nil {
		return report.Value{}, err
	}
	err = errors.Join(lookupFunc(setStore{set: s}.Lookup).check(f.work.Hits(1, 0)), s.Close())
	mu.Lock()
	defer mu.Unlock()
	return report.Value{Text: fmt.Sprintf("%d, %d", len(files), requests), Verdict: report.Judge(len(files) <= 2)}, err
}
