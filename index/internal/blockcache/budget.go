package blockcache

import (
	"cmp"
	"fmt"
)

const (
	defaultBudget = 64 << 20
	leastBudget   = 64 << 10
)

// Budget checks the CacheBytes of an option, and fills in the default.
func Budget(cacheBytes int64) (int64, error) {
	if cacheBytes = cmp.Or(cacheBytes, defaultBudget); cacheBytes < leastBudget {
		return 0, fmt.Errorf("a cache of %d bytes is below the least, 64 KiB", cacheBytes)
	}
	return cacheBytes, nil
}
