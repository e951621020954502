// Package mapped guards the bytes of a mapping, which may vanish through Close or
// through a fault.
package mapped

import (
	"errors"
	"runtime/debug"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/pin"
)

// View is what the views of both kinds have in common. Whoever touches Data holds a
// pin, or owns the view, and has deferred Leave or Guard:
//
//	defer v.Leave(p, debug.SetPanicOnFault(true), &err)
type View struct {
	Path    string
	Data    []byte
	Twin    []byte // a second mapping of the same bytes, if any
	Private []byte // a private mapping of the first of them, if any
	Pins    *pin.Count
}

// NewView returns a view without pins.
func NewView(path string, data []byte) View {
	return View{Path: path, Data: data, Pins: new(pin.Count)}
}

// Whole maps all of a file.
func Whole(f *file.File) (*file.Mapping, error) {
	size, err := f.Size()
	if err != nil {
		return nil, err
	}
	return f.Map(size)
}

// TryPin returns a pin, or nil if the view is retired.
func (v *View) TryPin() *pin.Pin {
	p := v.Pins.Acquire()
	if v.Pins.Retired() {
		v.Pins.Release(p)
		return nil
	}
	return p
}

// Guard turns a fault on a mapping into an error, and restores the goroutine's
// own setting.
func (v *View) Guard(panicOnFault bool, err *error) {
	debug.SetPanicOnFault(panicOnFault)
	if r := recover(); r != nil {
		*err = v.fault(r)
	}
}

// Leave is Guard for the holder of a pin. It cannot call Guard, since recover
// works only in the deferred function itself.
func (v *View) Leave(p *pin.Pin, panicOnFault bool, err *error) {
	debug.SetPanicOnFault(panicOnFault)
	v.Pins.Release(p)
	if r := recover(); r != nil {
		*err = v.fault(r)
	}
}

// Guarded runs fn under Guard.
func (v *View) Guarded(fn func() error) (err error) {
	defer v.Guard(debug.SetPanicOnFault(true), &err)
	return fn()
}

// fault returns the error for a recovered fault. Any other panic, which will be
// from a callback, goes on.
func (v *View) fault(recovered any) error {
	f, ok := recovered.(interface{ Addr() uintptr })
	if !ok {
		panic(recovered)
	}
	offset := uint64(f.Addr() - cpu.Address(v.Data))
	for _, other := range [...][]byte{v.Twin, v.Private} {
		if at := uint64(f.Addr() - cpu.Address(other)); at < uint64(len(other)) {
			offset = at
		}
	}
	if offset >= uint64(len(v.Data)) {
		return errs.Named(v.Path, errors.New("fault on a mapping: a file was cut short, or the disk is full or failing"))
	}
	return errs.Corrupt(v.Path, "file", offset&^(format.BlockSize-1), format.BlockSize,
		"fault on the mapping: the file was cut short, or the disk is full or failing")
}
