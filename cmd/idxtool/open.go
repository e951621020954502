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
)

// withIndex runs use on the index at a path or a URL, of either kind. Every command
// that only reads an index opens it here.
func withIndex(path string, use func(index.Reader) error) error {
	return withAccess(path, index.AccessAuto, use)
}

func withAccess(path string, access index.Access, use func(index.Reader) error) (err error) {
	var r index.Reader
	if isURL(path) {
		r, err = remote.Open(context.Background(), path, nil)
	} else {
		r, err = index.Open(path, &index.Options{Access: access})
	}
	if err != nil {
		return err
	}
	return errors.Join(use(r), r.Close())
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
	case "put", "delete":
		args = args[:1] // the rest are keys and values
	}
	if i := slices.IndexFunc(args, isURL); i >= 0 {
		return fmt.Errorf("%s: %s needs a local file; only get, dump, diff, inspect and verify take a URL", shownName(args[i]), cmd.Name())
	}
	return nil
}
