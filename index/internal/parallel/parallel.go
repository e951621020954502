// Package parallel shares tasks among goroutines.
package parallel

import "sync"

// ForEach has some workers call fn for 0 to n-1, starting the calls in that order. After an
// error it starts no more, and returns the error of the lowest i.
func ForEach(n, workers int, fn func(worker, i int) error) (err error) {
	var mu sync.Mutex // guards next, end and err
	next, end := 0, n
	work := func(worker int) {
		for {
			mu.Lock()
			i, more := next, next < end
			next++
			if mu.Unlock(); !more {
				return
			}
			if failure := fn(worker, i); failure != nil {
				mu.Lock()
				if i < end {
					end, err = i, failure
				}
				mu.Unlock()
			}
		}
	}
	var wg sync.WaitGroup
	for worker := 1; worker < min(workers, n); worker++ {
		wg.Go(func() { work(worker) })
	}
	work(0)
	wg.Wait()
	return err
}
