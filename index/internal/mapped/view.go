package index

import (
	"errors"
	"runtime/debug"
	"sync/atomic"

	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/pin"
)

// view is what the views of both kinds have in common: bytes that may vanish,
// through Close or through a fault.
//
// Whoever touches data holds a pin, or owns the view, and has deferred leave or
// guard:
//
//	defer v.leave(p, debug.SetPanicOnFault(true), &err)
type view struct {
	path  string
	data  []byte
	pins  *pin.Count
	reach *atomic.Uint32
}

func newView(path string, data []byte) view {
	return view{path, data, new(pin.Count), new(atomic.Uint32)}
}

// tryPin returns a pin, or nil if the view is retired.
func (v *view) tryPin() *pin.Pin {
	p := v.pins.Acquire()
	if v.pins.Retired() {
		v.pins.Release(p)
		return nil
	}
	return p
}

// guard turns a fault on a mapping into an error, and restores the goroutine's
// own setting.
func (v *view) guard(panicOnFault bool, err *error) {
	debug.SetPanicOnFault(panicOnFault)
	if r := recover(); r != nil {
		*err = v.fault(r)
	}
}

// leave is guard for the holder of a pin. It cannot call guard, since recover
// works only in the deferred function itself.
func (v *view) leave(p *pin.Pin, panicOnFault bool, err *error) {
	debug.SetPanicOnFault(panicOnFault)
	v.pins.Release(p)
	if r := recover(); r != nil {
		*err = v.fault(r)
	}
}

// guarded runs fn under guard.
func (v *view) guarded(fn func() error) (err error) {
	defer v.guard(debug.SetPanicOnFault(true), &err)
	return fn()
}

// fault returns the error for a recovered fault. Any other panic, which will be
// from a callback, goes on.
func (v *view) fault(recovered any) error {
	f, ok := recovered.(interface{ Addr() uintptr })
	if !ok {
		panic(recovered)
	}
	offset := uint64(f.Addr() - cpu.Address(v.data))
	if offset >= uint64(len(v.data)) {
		return named(v.path, errors.New("fault on a mapping: a file was cut short, or the disk is full or failing"))
	}
	return corrupt(v.path, "file", offset&^(blockSize-1), blockSize,
		"fault on the mapping: the file was cut short, or the disk is full or failing")
}

// entries turns next into the loop of All. next sets the entry's slices, which
// may point into the view, or reports the end. Each entry is copied out, since a
// fault in the loop body could not be recovered from.
func (v *view) entries(next func(*Entry) (bool, error), yield func(Entry, error) bool) {
	var buf []byte
	var e Entry
	var more bool
	step := func() (err error) {
		if more, err = next(&e); more && err == nil {
			buf = append(append(buf[:0], e.Key...), e.Value...)
			e = Entry{buf[:len(e.Key):len(e.Key)], buf[len(e.Key):]}
		}
		return err
	}
	for {
		if err := v.guarded(step); err != nil {
			yield(Entry{}, err)
			return
		}
		if !more || !yield(e, nil) {
			return
		}
	}
}

// get implements Get by GetAppend. An empty value is not nil.
func get(value []byte, found bool, err error) ([]byte, bool, error) {
	if !found {
		value = nil
	} else if value == nil {
		value = []byte{}
	}
	return value, found, err
}
