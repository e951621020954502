//go:build linux

package index

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	. "github.com/hashidx/hashidx/index/internal/indextest"
)

const nobody = 65534

func TestReadingWithoutWriteAccess(t *testing.T) {
	live, livePath := newTable(t, nil)
	PutAll(t, live, Numbered(100))
	uncleanPath := WriteFile(t, TempPath(t), ReadFile(t, livePath)) // a copy has no writer
	paths := []string{livePath, uncleanPath, buildFile(t, Numbered(100), nil), buildFile(t, Numbered(100), &BuildOptions{Kind: KindTable})}
	for _, path := range paths {
		dir := filepath.Dir(path)
		Must(t, errors.Join(os.Chmod(path, 0o444), os.Chmod(dir, 0o555), os.Chmod(filepath.Dir(dir), 0o755)))
		t.Cleanup(func() { Must(t, os.Chmod(dir, 0o755)) })
	}
	if os.Geteuid() == 0 {
		Must(t, syscall.Seteuid(nobody))
		defer func() { Must(t, syscall.Seteuid(0)) }()
	}
	for _, path := range paths {
		_, err := OpenTable(path, nil)
		WantErr(t, err, os.ErrPermission)
		expectFile(t, path, Numbered(100))
		ExpectOnly(t, path)
	}
}
