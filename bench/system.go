package main

import (
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/hashidx/hashidx/bench/internal/native"
)

// procField returns what follows "name:" in a file under /proc, or "unknown".
func procField(path, name string) string {
	text, _ := os.ReadFile(path)
	for line := range strings.Lines(string(text)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return "unknown"
}

// procBytes reads a field that is given in kB.
func procBytes(path, name string) (int64, error) {
	kB, err := strconv.ParseInt(strings.TrimSuffix(procField(path, name), " kB"), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%s has no %s", path, name)
	}
	return kB << 10, nil
}

// diskReads returns the bytes that this process has read from disk.
func diskReads() float64 {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // fails only for a bad argument
	return float64(usage.Inblock) * 512
}

// describeMachine names the hardware, the system under dir, and the peers.
func describeMachine(dir string) (string, error) {
	var uname unix.Utsname
	var statfs unix.Statfs_t
	if err := unix.Uname(&uname); err != nil {
		return "", err
	}
	if err := unix.Statfs(dir, &statfs); err != nil {
		return "", err
	}
	memory, err := procBytes("/proc/meminfo", "MemTotal")
	if err != nil {
		return "", err
	}
	fs, known := map[uint32]string{
		unix.EXT4_SUPER_MAGIC: "ext4", unix.XFS_SUPER_MAGIC: "XFS", unix.BTRFS_SUPER_MAGIC: "Btrfs",
		unix.TMPFS_MAGIC: "tmpfs", unix.OVERLAYFS_SUPER_MAGIC: "overlayfs",
	}[uint32(statfs.Type)]
	if !known {
		fs = fmt.Sprintf("file system %#x", statfs.Type)
	}
	kernel, _, _ := strings.Cut(unix.ByteSliceToString(uname.Release[:]), "-")
	return fmt.Sprintf("%s, %d cores, %.0f GiB; Linux %s, %s; %s. Peers: tinycdb %s, LMDB %s, Tkrzw %s, pogreb %s, bbolt %s, Pebble %s, Badger %s, BuntDB %s.",
		procField("/proc/cpuinfo", "model name"), runtime.NumCPU(), float64(memory)/(1<<30), kernel, fs, runtime.Version(),
		native.TinyCDB.Version(), native.LMDB.Version(), native.Tkrzw.Version(),
		moduleVersion("github.com/akrylysov/pogreb"), moduleVersion("go.etcd.io/bbolt"), moduleVersion("github.com/cockroachdb/pebble/v2"),
		moduleVersion("github.com/dgraph-io/badger/v4"), moduleVersion("github.com/tidwall/buntdb")), nil
}

func moduleVersion(path string) string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, dep := range info.Deps {
			if dep.Path == path {
				return strings.TrimPrefix(dep.Version, "v")
			}
		}
	}
	return "unknown"
}
