package set

import "runtime"

// sideBySide is how many shards are waited for at once.
const sideBySide = 16

// scanners returns how many shards to read through at once.
func (e *edition) scanners() int {
	if e.folder.Medium() == Network {
		return sideBySide
	}
	return runtime.GOMAXPROCS(0)
}
