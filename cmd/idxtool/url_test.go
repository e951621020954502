//go:build !wasm

package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestURLs(t *testing.T) {
	dir := t.TempDir()
	var rows strings.Builder
	for i := range 3000 {
		fmt.Fprintf(&rows, "/usr/share/doc/package-%d/copyright\tthe copyright file of package %d\n", i, i)
	}
	path := filepath.Join(dir, "x.idx")
	run(t, 0, rows.String(), "build", path, "--format", "tsv", "--compress")
	data, err := os.ReadFile(path)
	check(t, err)
	data[len(data)/2]++
	check(t, os.WriteFile(filepath.Join(dir, "bad.idx"), data, 0o600))

	server := httptest.NewServer(http.FileServer(http.Dir(dir)))
	defer server.Close()
	at := func(name string) string {
		return strings.Replace(server.URL, "//", "//user:SECRET@", 1) + "/" + name + "?signature=SECRET"
	}
	for _, args := range [][]string{{"get", "", "/usr/share/doc/package-7/copyright"}, {"dump", ""}, {"inspect", ""}, {"diff", "", path}} {
		args[1] = path
		want, _ := run(t, 0, "", args...)
		args[1] = at("x.idx")
		if got, _ := run(t, 0, "", args...); got != want {
			t.Errorf("%s printed %.200q, and for the file %.200q", args[0], got, want)
		}
	}
	for _, c := range []struct {
		status int
		says   string
		args   []string
	}{
		{0, "and compressed", []string{"inspect", at("x.idx")}},
		{0, "of the size of the data", []string{"inspect", at("x.idx")}},
		{0, server.URL + "/x.idx: ok", []string{"verify", at("x.idx")}},
		{1, server.URL + "/bad.idx: damaged", []string{"verify", at("bad.idx")}},
		{2, "404 Not Found", []string{"verify", "--json", at("absent")}},
		{2, "malformed", []string{"verify", "--json", at("%zz")}},
		{2, "damaged", []string{"dump", at("bad.idx")}},
		{2, "needs a local file", []string{"put", at("x.idx"), "k", "v"}},
		{2, "needs a local file", []string{"salvage", at("bad.idx"), path + "2"}},
		{2, "needs a local file", []string{"build", path, at("x.idx")}},
	} {
		if out, messages := run(t, c.status, "", c.args...); !strings.Contains(out+messages, c.says) || strings.Contains(out+messages, "SECRET") {
			t.Errorf("%s gave %.300q and %q; want %q", c.args[0], out, messages, c.says)
		}
	}
}
