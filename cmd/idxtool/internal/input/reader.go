package input

import (
	"context"
	"errors"
	"io"
	"iter"
	"os"
	"slices"
	"sync/atomic"

	"github.com/hashidx/hashidx/index"
)

// Reader reads several inputs, one after the other, once.
type Reader struct {
	names []string
	opts  Options

	size      int64 // of all inputs as stored, or -1 if one is a stream
	read      atomic.Int64
	summaries []Summary
	lineMap   lineMap
}

// NewReader checks the options, and that the inputs exist. The name "-", or no
// name at all, means opts.Stdin.
func NewReader(names []string, opts Options) (*Reader, error) {
	opts, err := opts.resolve()
	if err != nil {
		return nil, err
	}
	if len(names) == 0 {
		names = []string{"-"}
	}
	r := &Reader{names: names, opts: opts}
	for i, name := range names {
		if name == "-" {
			if slices.Contains(names[:i], name) {
				return nil, errors.New("standard input can be read only once")
			}
			r.size = -1
			continue
		}
		switch info, err := os.Stat(name); {
		case err != nil:
			return nil, err
		case info.IsDir():
			return nil, errors.New(name + " is a directory; name the files in it")
		case !info.Mode().IsRegular():
			r.size = -1
		case r.size >= 0:
			r.size += info.Size()
		}
	}
	return r, nil
}

// Items yields each key and value, with any deadline, valid until the loop body returns. An
// error is the last thing that it yields.
//
// Parsing runs on its own goroutine. That overlaps it with the loop body, and
// lets ctx end the loop even while a read is blocked.
func (r *Reader) Items(ctx context.Context) iter.Seq2[index.Item, error] {
	return func(yield func(index.Item, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		pipe := newPipe(ctx.Done())
		go r.parseAll(pipe)
		for {
			b := pipe.receive()
			if ctx.Err() != nil {
				yield(index.Item{}, context.Cause(ctx))
				return
			}
			if b == nil {
				return
			}
			if err := r.account(b); err != nil {
				yield(index.Item{}, err)
				return
			}
			start := 0
			for _, s := range b.spans {
				e := index.Item{Key: b.data[start:s.keyEnd:s.keyEnd], Value: b.data[s.keyEnd:s.end:s.end], Deadline: s.deadline.time()}
				if !yield(e, nil) {
					return
				}
				start = s.end
			}
			if b.err != nil {
				yield(index.Item{}, b.err)
				return
			}
			pipe.recycle(b)
		}
	}
}

// Entries is like Items, without the deadlines.
func (r *Reader) Entries(ctx context.Context) iter.Seq2[index.Entry, error] {
	return func(yield func(index.Entry, error) bool) {
		r.Items(ctx)(func(i index.Item, err error) bool { return yield(index.Entry{Key: i.Key, Value: i.Value}, err) })
	}
}

// account takes in all that a batch carries besides its entries.
func (r *Reader) account(b *batch) error {
	if r.opts.Warn != nil {
		for _, w := range b.warnings {
			r.opts.Warn(w)
		}
	}
	if b.summary != nil {
		r.summaries = append(r.summaries, *b.summary)
	}
	for _, s := range b.spans {
		r.lineMap.add(s.line)
	}
	return r.lineMap.spill()
}

func (r *Reader) parseAll(pipe *pipe) {
	defer pipe.close()
	sought, onlyIndexes := sought{}, true
	for i, name := range r.names {
		p := &parser{Options: r.opts, out: pipe, sought: sought, fileName: name, summary: Summary{Name: shownName(name)}}
		err := r.parseOne(p, name)
		onlyIndexes = onlyIndexes && p.summary.Format == indexFormat
		if err == nil && i == len(r.names)-1 {
			err = sought.check(r.opts.Values)
			if onlyIndexes && (p.choseColumns() || p.WholeRow) {
				pipe.warn("an index has no columns, so --key, --value and --whole-row had no effect")
			}
		}
		if err = p.report(err); err == nil && p.summary.Rows == 0 && !p.Diff {
			pipe.warn(p.summary.Name + " has no rows") // as a failed export leaves
		}
		if i < keptSamples {
			p.summary.sample = p.sample
		}
		if errors.Is(err, errAbandoned) || !pipe.finish(&p.summary, err) || err != nil {
			return
		}
	}
}

func shownName(name string) string {
	if name == "-" {
		return "standard input"
	}
	return name
}

func (r *Reader) parseOne(p *parser, name string) error {
	if name == "-" {
		return p.unwrap(countingReader{r.opts.Stdin, &r.read})
	}
	info, err := os.Stat(name)
	if err != nil {
		return err
	}
	if before := r.read.Load(); info.Mode().IsRegular() && p.WithIndex != nil && !p.Diff {
		progress := func(share float64) { r.read.Store(before + int64(share*float64(info.Size()))) }
		err := p.WithIndex(name, func(x index.Reader) error { return p.readIndex(x, progress) })
		// Text may be too large to map, or on a file system that maps nothing.
		if p.summary.Format == indexFormat || errors.Is(err, index.ErrCorrupt) || errors.Is(err, index.ErrVersion) {
			return err
		}
	}
	f, err := os.Open(name)
	if err != nil {
		return err
	}
	if info.Mode().IsRegular() {
		p.stored = io.NewSectionReader(countingFile{f, &r.read}, 0, info.Size())
	}
	return errors.Join(p.unwrap(countingReader{f, &r.read}), f.Close())
}

// Progress returns the bytes read so far and their total, which is -1 if
// unknown. Any goroutine may call it.
func (r *Reader) Progress() (read, total int64) { return r.read.Load(), r.size }

// Summaries describes the inputs that have been read.
func (r *Reader) Summaries() []Summary { return r.summaries }

// Locate returns where the n-th entry, from 1, began. It may be called once
// the loop over Entries has reached its end.
func (r *Reader) Locate(n int64) (Position, error) {
	line, err := r.lineMap.line(n)
	if err != nil {
		return Position{}, err
	}
	for _, s := range r.summaries {
		if n <= s.Rows {
			return Position{s.Name, line}, nil
		}
		n -= s.Rows
	}
	return Position{}, errNoEntry
}

// keptSamples is how many inputs can get hints for a repeated key.
const keptSamples = 16

// DuplicateHints returns the flags that would get past a key that the n-th entry repeats.
// As with Locate, the loop over Entries must have reached its end.
func (r *Reader) DuplicateHints(key []byte, n int64) Hints {
	for _, s := range r.summaries {
		if n <= s.Rows {
			return s.sample.duplicateHints(string(key))
		}
		n -= s.Rows
	}
	return nil
}

// Close releases what Locate needs.
func (r *Reader) Close() error { return r.lineMap.close() }

type countingReader struct {
	io.Reader
	n *atomic.Int64
}

func (c countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.n.Add(int64(n))
	return n, err
}

type countingFile struct {
	io.ReaderAt
	n *atomic.Int64
}

func (c countingFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := c.ReaderAt.ReadAt(p, offset)
	c.n.Add(int64(n))
	return n, err
}
