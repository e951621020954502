package main

import (
	"errors"
	"io"
	"log"

	pogrebdb "github.com/akrylysov/pogreb"
	bolt "go.etcd.io/bbolt"

	"github.com/hashidx/hashidx/bench/internal/native"
	"github.com/hashidx/hashidx/bench/internal/workload"
)

var (
	tinycdb = &engine{id: "tinycdb", name: "tinycdb", build: native.TinyCDB.Build, open: openNative(native.TinyCDB)}
	lmdb    = &engine{id: "lmdb", name: "LMDB", build: native.LMDB.Build, sorted: true, open: openNative(native.LMDB)}
	tkrzw   = &engine{id: "tkrzw", name: "Tkrzw", build: native.Tkrzw.Build, open: openNative(native.Tkrzw)}
	pogreb  = &engine{id: "pogreb", name: "pogreb", build: buildPogreb, open: openPogreb}
	bbolt   = &engine{id: "bbolt", name: "bbolt", build: buildBolt, sorted: true, open: openBolt}
)

func init() { pogrebdb.SetLogger(log.New(io.Discard, "", 0)) }

func openNative(p native.Peer) func(source) (store, error) {
	return func(src source) (store, error) { return p.Open(src.path, src.writable) }
}

type pogrebStore struct {
	getFunc
	db *pogrebdb.DB
}

func buildPogreb(path string, r *workload.Records) error {
	db, err := pogrebdb.Open(path, nil)
	if err != nil {
		return err
	}
	return errors.Join(putAll(r, db.Put, nil), db.Sync(), db.Close())
}

func openPogreb(src source) (store, error) {
	db, err := pogrebdb.Open(src.path, nil)
	get := func(_, key []byte) ([]byte, bool, error) {
		value, err := db.Get(key) // a copy already
		return value, value != nil, err
	}
	return pogrebStore{get, db}, err
}

func (s pogrebStore) Put(r *workload.Records, syncEach bool) error {
	if syncEach {
		return putAll(r, s.db.Put, s.db.Sync)
	}
	return putAll(r, s.db.Put, nil)
}

func (s pogrebStore) Delete(q *workload.Queries) error {
	for _, key := range q.Keys {
		if err := s.db.Delete(key); err != nil {
			return err
		}
	}
	return nil
}

func (s pogrebStore) Close() error { return s.db.Close() }

// pogrebService is pogreb in the form of a service.
type pogrebService struct{ *pogrebdb.DB }

func openPogrebService(path string) (service, error) {
	db, err := pogrebdb.Open(path, nil)
	return pogrebService{db}, err
}

func (s pogrebService) Get(key []byte) ([]byte, bool, error) {
	value, err := s.DB.Get(key)
	return value, value != nil, err
}

type boltStore struct{ db *bolt.DB }

var boltBucket = []byte("b")

// boltBatch is the number of records in a transaction of a load. bbolt holds
// them in memory until the commit.
const boltBatch = 100_000

func buildBolt(path string, r *workload.Records) error {
	db, err := bolt.Open(path, 0o666, &bolt.Options{NoSync: true, NoGrowSync: true})
	if err != nil {
		return err
	}
	return errors.Join(boltStore{db}.Put(r, false), db.Sync(), db.Close())
}

func openBolt(src source) (store, error) {
	db, err := bolt.Open(src.path, 0o666, &bolt.Options{ReadOnly: !src.writable})
	return boltStore{db}, err
}

func (s boltStore) Lookup(q *workload.Queries) (uint64, error) { return s.read(q, getFunc.Lookup) }
func (s boltStore) Chain(q *workload.Queries) (uint64, error)  { return s.read(q, getFunc.Chain) }

func (s boltStore) read(q *workload.Queries, loop func(getFunc, *workload.Queries) (uint64, error)) (sum uint64, err error) {
	err = s.db.View(func(tx *bolt.Tx) error {
		cursor := tx.Bucket(boltBucket).Cursor() // Bucket.Get makes a new one each time
		sum, err = loop(func(dst, key []byte) ([]byte, bool, error) {
			found, value := cursor.Seek(key)
			return append(dst, value...), string(found) == string(key), nil
		}, q)
		return err
	})
	return sum, err
}

func (s boltStore) Put(r *workload.Records, syncEach bool) error {
	batch := boltBatch
	if syncEach {
		batch = 1
	}
	for start := 0; start < r.Len(); start += batch {
		err := s.db.Update(func(tx *bolt.Tx) error {
			b, err := tx.CreateBucketIfNotExists(boltBucket)
			if err != nil {
				return err
			}
			b.FillPercent = 1 // loads are sorted, and overwrites keep their size
			for i := start; i < min(start+batch, r.Len()) && err == nil; i++ {
				err = b.Put(r.At(i))
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (boltStore) Delete(*workload.Queries) error { return errors.ErrUnsupported }
func (s boltStore) Close() error                 { return s.db.Close() }
