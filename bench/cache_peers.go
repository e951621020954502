package main

import (
	"errors"
	"io"
	"path/filepath"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/tidwall/buntdb"

	"github.com/hashidx/hashidx/index"
)

// These name the peers of the cache rows in -peers.
const (
	badgerID = "badger"
	buntID   = "buntdb"
)

// A cache is a store whose keys all live for the same time. A table is one as it stands.
type cache interface {
	Put(key, value []byte) error
	GetAppend(dst, key []byte) (value []byte, found bool, err error)
	io.Closer
}

// openCache makes a cache in a new directory.
func openCache(name, dir string, ttl time.Duration) (cache, error) {
	if err := mkdir(dir); err != nil {
		return nil, err
	}
	switch name {
	case badgerID:
		return openBadger(dir, ttl)
	case buntID:
		db, err := buntdb.Open(filepath.Join(dir, "cache"))
		return buntCache{db, &buntdb.SetOptions{Expires: true, TTL: ttl}}, err
	}
	return index.Create(filepath.Join(dir, "cache"), &index.Options{TTL: ttl})
}

type badgerCache struct {
	db         *badger.DB
	ttl        time.Duration
	stop, done chan struct{}
}

func openBadger(dir string, ttl time.Duration) (cache, error) {
	// No two transactions meet here, and Badger's docs say that it is faster without looking for that.
	db, err := badger.Open(badger.DefaultOptions(dir).WithDetectConflicts(false).WithMetricsEnabled(false).WithLoggingLevel(badger.ERROR))
	if err != nil {
		return nil, err
	}
	c := badgerCache{db, ttl, make(chan struct{}), make(chan struct{})}
	go c.collect()
	return c, nil
}

// collect is the loop that Badger's docs advise. It runs once a lifetime, since their five minutes would outlast the row.
func (c badgerCache) collect() {
	defer close(c.done)
	for tick := time.Tick(c.ttl); ; {
		select {
		case <-c.stop:
			return
		case <-tick:
			for c.db.RunValueLogGC(0.5) == nil { //nolint:revive // each call frees at most one file
			}
		}
	}
}

func (c badgerCache) Put(key, value []byte) error {
	return c.db.Update(func(tx *badger.Txn) error { return tx.SetEntry(badger.NewEntry(key, value).WithTTL(c.ttl)) })
}

func (c badgerCache) GetAppend(dst, key []byte) ([]byte, bool, error) {
	err := c.db.View(func(tx *badger.Txn) error {
		item, err := tx.Get(key)
		if err != nil {
			return err
		}
		return item.Value(func(value []byte) error { dst = append(dst, value...); return nil })
	})
	if errors.Is(err, badger.ErrKeyNotFound) {
		return dst, false, nil
	}
	return dst, err == nil, err
}

func (c badgerCache) Close() error {
	close(c.stop)
	<-c.done
	return c.db.Close()
}

// buntCache has BuntDB's defaults, by which it syncs each second and shrinks its file unasked.
type buntCache struct {
	*buntdb.DB
	expiry *buntdb.SetOptions
}

func (c buntCache) Put(key, value []byte) error {
	return c.Update(func(tx *buntdb.Tx) error {
		_, _, err := tx.Set(string(key), string(value), c.expiry)
		return err
	})
}

func (c buntCache) GetAppend(dst, key []byte) ([]byte, bool, error) {
	err := c.View(func(tx *buntdb.Tx) error {
		value, err := tx.Get(string(key))
		dst = append(dst, value...)
		return err
	})
	if errors.Is(err, buntdb.ErrNotFound) {
		return dst, false, nil
	}
	return dst, err == nil, err
}
