package file

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// Place is a path together with the directory that it starts from. Its methods
// Open, OpenWritable, CreateTemp and Scratch are like the functions of those names.
type Place struct {
	name string // as the caller gave it, for messages
	dir  dir
	rel  string
	// nameless is set if rel is a link like /proc/self/fd/3, which leads to a file
	// that the path in it does not name.
	nameless bool
}

// At returns the place that starts from the working directory of each moment.
func At(path string) Place { return Place{name: path, rel: path} }

// Anchor returns a place that starts from the present working directory for good.
// Symlinks are still followed afresh at each use. The caller closes it.
func Anchor(path string) (Place, error) {
	p := At(path)
	if filepath.IsAbs(path) {
		return p, nil
	}
	p, err := p.anchor()
	return p, wrap("open", path, err)
}

// Close ends a place from [Anchor].
func (p Place) Close() error { return wrap("close", p.name, p.dir.close()) }

// Name returns the path as it was given.
func (p Place) Name() string { return p.name }

// Open is like [Open].
func (p Place) Open() (*File, error) { return p.open(os.O_RDONLY) }

// OpenWritable is like [OpenWritable].
func (p Place) OpenWritable() (*File, error) { return p.open(os.O_RDWR) }

func (p Place) open(flag int) (*File, error) {
	f, err := p.locate()
	if err != nil {
		return nil, err
	}
	err = f.open(flag, func(d dir) (*os.File, error) { return d.open(f.place.rel, flag) })
	if err != nil {
		_ = f.place.Close() // it was only looked at
		return nil, err
	}
	return f, nil
}

// locate returns a File that is not yet open, and holds its directory. So a later
// rename lands on the target of a symlink, whatever the working directory is by then.
func (p Place) locate() (*File, error) {
	place, err := p.resolve()
	if err != nil {
		return nil, wrap("open", p.name, err)
	}
	return &File{place: place, path: filepath.Join(place.dir.path, place.rel)}, nil
}

// resolve returns the directory entry that p leads to, which need not exist yet.
func (p Place) resolve() (Place, error) {
	if p.rel == "" {
		return Place{}, fs.ErrNotExist
	}
	// Check first: opening a pipe would block, and the system may refuse to follow
	// a link that it lets us read.
	if err := p.dir.checkRegular(p.rel); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return Place{}, err
	}
	for range 4 { // a rename at this moment looks like a link that misleads
		entry, followed, err := p.followLinks()
		if err == nil && (!followed || sameTarget(p, entry)) {
			return entry, nil
		}
		if err == nil {
			_ = entry.Close() // it was only looked at
		} else if !deadEnd(err) || p.dir.checkRegular(p.rel) != nil {
			return Place{}, err
		}
	}
	entry, err := p.step(p.rel)
	entry.nameless = true
	return entry, err
}

// deadEnd reports whether err comes from the text of a link, and not from a
// shortage or a fault that may pass.
func deadEnd(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.ENOTDIR)
}

// followLinks follows symlinks in the last part of the path. The rest is left to
// the system.
func (p Place) followLinks() (entry Place, followed bool, err error) {
	entry, err = p.step(p.rel)
	for links := 0; err == nil; links++ {
		target, ok := entry.dir.readLink(entry.rel)
		if !ok {
			return entry, links > 0, nil
		}
		link := entry
		if links == 255 {
			err = errors.New("too many levels of symbolic links")
		} else {
			entry, err = link.step(target)
		}
		_ = link.Close() // it was only looked at
	}
	return Place{}, false, err
}

// step returns the last part of a path, and opens the directory that has it.
func (p Place) step(path string) (Place, error) {
	parent, base := filepath.Split(path)
	d, err := p.dir.enter(parent)
	return Place{name: p.name, dir: d, rel: base}, err
}
