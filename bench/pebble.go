package main

import (
	"bytes"
	"errors"

	pebbledb "github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
)

// pebbleID names Pebble in -peers. It takes part in the rows of a table in service only.
const pebbleID = "pebble"

type pebbleService struct {
	db     *pebbledb.DB
	writes *pebbledb.WriteOptions
}

// quietLogger keeps Pebble's errors and drops its news.
type quietLogger struct{ pebbledb.Logger }

func (quietLogger) Infof(string, ...any) {}

func openPebble(path string, syncWrites bool) (service, error) {
	opts := &pebbledb.Options{CacheSize: 1 << 30, MemTableSize: 64 << 20, Logger: quietLogger{pebbledb.DefaultLogger}}
	for i := range opts.Levels {
		opts.Levels[i].FilterPolicy = bloom.FilterPolicy(10)
	}
	db, err := pebbledb.Open(path, opts)
	return pebbleService{db, &pebbledb.WriteOptions{Sync: syncWrites}}, err
}

func (s pebbleService) Put(key, value []byte) error { return s.db.Set(key, value, s.writes) }
func (s pebbleService) Sync() error                 { return s.db.LogData(nil, pebbledb.Sync) }
func (s pebbleService) Close() error                { return s.db.Close() }

func (s pebbleService) Get(key []byte) ([]byte, bool, error) {
	value, closer, err := s.db.Get(key)
	if errors.Is(err, pebbledb.ErrNotFound) {
		return nil, false, nil
	} else if err != nil {
		return nil, false, err
	}
	value = bytes.Clone(value)
	return value, true, closer.Close()
}
