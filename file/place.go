package file

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/hashidx/hashidx/internal/intercept"
)

// Place is a path together with the directory that it is relative to. Its methods Open,
// OpenWritable, CreateTemp and Scratch work like the functions of the same names.
type Place struct {
	carrier // passes on to every file and place that comes from this one

	name string // as the caller gave it, for messages
	dir  dir
	rel  string
	// magicLink is set if rel is a link like /proc/self/fd/3, whose text does not name the
	// file that it leads to.
	magicLink bool
}

type carrier = intercept.Carrier

// At returns the place for a path. A relative path is resolved against the working
// directory at each use.
func At(path string) Place { return Place{name: path, rel: path} }

// Anchor is like [At], but a relative path stays relative to the current working
// directory, even if that changes later. Symlinks are still followed at each use. The
// caller must close the place.
func Anchor(path string) (Place, error) {
	p := At(path)
	if filepath.IsAbs(path) {
		return p, nil
	}
	p, err := p.anchor()
	return p, wrap("open", path, err)
}

// Close releases a place that came from [Anchor].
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

// locate returns a File that is not yet open, but holds its directory open. A later rename
// then replaces the target of a symlink, even if the working directory has changed.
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
	if entry, ok := p.plainEntry(); ok {
		return entry, nil
	}
	// Check first: opening a pipe would block, and the system may refuse to follow
	// a link that it lets us read.
	if err := p.dir.checkRegular(p.rel); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return Place{}, err
	}
	for range 4 { // a concurrent rename can make an ordinary link look like a magic one
		entry, followed, err := p.followLinks()
		if err == nil && (!followed || sameTarget(p, entry)) {
			return entry, nil
		}
		if err == nil {
			_ = entry.Close() // it was only looked at
		} else if !brokenLink(err) || p.dir.checkRegular(p.rel) != nil {
			return Place{}, err
		}
	}
	entry, err := p.step(p.rel)
	entry.magicLink = true
	return entry, err
}

// plainEntry is resolve for the usual case, in which p names a regular file and not a link.
// It saves looking the name up twice more.
func (p Place) plainEntry() (entry Place, ok bool) {
	entry, err := p.step(p.rel)
	if err != nil {
		return Place{}, false
	}
	if ok = entry.dir.hasRegular(entry.rel); !ok {
		_ = entry.Close() // it was only looked at
	}
	return entry, ok
}

// brokenLink reports whether err means that a link's text leads nowhere, as opposed to a
// temporary failure.
func brokenLink(err error) bool {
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
	return Place{carrier: p.carrier, name: p.name, dir: d, rel: base}, err
}
