//go:build !wasm

package main

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestSetAtAURL(t *testing.T) {
	const golden = "../../index/internal/set/testdata"
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS(golden)))
	check(t, os.Rename(filepath.Join(dir, "elements.json"), filepath.Join(dir, "latest")))
	server := httptest.NewServer(http.FileServer(http.Dir(dir)))
	defer server.Close()
	url := server.URL + "/latest?token=SECRET"

	for _, args := range [][]string{{"get", "", "Fe"}, {"dump", ""}, {"inspect", ""}, {"diff", "", golden + "/elements.json"}} {
		args[1] = golden + "/elements.json"
		want, _ := run(t, 0, "", args...)
		args[1] = url
		if got, _ := run(t, 0, "", args...); got != want {
			t.Errorf("%s printed %.200q, and for the file %.200q", args[0], got, want)
		}
	}
	check(t, os.WriteFile(filepath.Join(dir, "elements-1.idx"), nil, 0o600))
	if out, _ := run(t, 1, "", "verify", url); !strings.HasPrefix(out, server.URL+"/elements-1.idx: damaged") || strings.Contains(out, "SECRET") {
		t.Errorf("verify printed %q", out)
	}
}
