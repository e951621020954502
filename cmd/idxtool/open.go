package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/hashidx/hashidx/index"
	"github.com/hashidx/hashidx/index/remote"
	"github.com/hashidx/hashidx/index/shard"
)

// withIndex runs use on the index at a path or a URL: a file of either kind, or a set.
// Every command that only reads an index opens it here.
func withIndex(path string, use func(index.Reader) error) error {
	return withAccess(path, index.AccessAuto, use)
}

func withAccess(path string, access index.Access, use func(index.Reader) error) error {
	r, err := openIndex(path, &index.Options{Access: access})
	if err != nil {
		return err
	}
	return errors.Join(use(r), r.Close())
}

// openIndex goes by what the file holds. Its name only says what to try first, which spares
// a URL a request.
func openIndex(path string, opts *index.Options) (index.Reader, error) {
	named := strings.HasSuffix(shownName(path), ".json")
	r, err := openAs(named, path, opts)
	if mayBeOtherFormat(path, err) {
		if r, otherErr := openAs(!named, path, opts); !mayBeOtherFormat(path, otherErr) {
			return r, otherErr
		}
	}
	return r, err
}

// mayBeOtherFormat allows for a URL that is too large for a manifest, and so was not read.
func mayBeOtherFormat(path string, err error) bool {
	return errors.Is(err, index.ErrNotIndex) || errors.Is(err, index.ErrKind) || isURL(path) && errors.Is(err, index.ErrTooLarge)
}

func openAs(set bool, path string, opts *index.Options) (index.Reader, error) {
	switch {
	case set && isURL(path):
		return remote.OpenSet(context.Background(), path, nil)
	case set:
		return shard.Open(path, opts)
	case isURL(path):
		return remote.Open(context.Background(), path, nil)
	}
	return index.Open(path, opts)
}

func isURL(path string) bool {
	scheme, _, found := strings.Cut(strings.ToLower(path), "://")
	return found && (scheme == "http" || scheme == "https")
}

// shownName returns a path, or a URL without what may be secret in it.
func shownName(path string) string {
	if !isURL(path) {
		return path
	}
	u, err := url.Parse(path)
	if err != nil {
		return "the URL"
	}
	return (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path}).String()
}

// refuseURLs keeps a URL from a command that would take it for a path, and print it.
func refuseURLs(cmd *cobra.Command, args []string) error {
	switch cmd.Name() {
	case "get", "dump", "diff", "inspect", "verify":
		return nil
	case "put", "delete", "expire":
		args = args[:1] // the rest are keys and values
	}
	if i := slices.IndexFunc(args, isURL); i >= 0 {
		return fmt.Errorf("%s: %s needs a local file; only get, dump, diff, inspect and verify take a URL", shownName(args[i]), cmd.Name())
	}
	return nil
}
