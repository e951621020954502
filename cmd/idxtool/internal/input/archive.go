package input

import (
	"fmt"
	"path"
	"strings"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/lazy"
	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

const listedFiles = 20

// notData matches what archivers add, and the papers that come with a data set.
var notData = lazy.Regexp(`(?i)(^|/)(__MACOSX/.*|\._[^/]*|\.DS_Store|Thumbs\.db|desktop\.ini|` +
	`(README|LICEN[CS]E|COPYING|COPYRIGHT|NOTICE|CHANGELOG)(\.(txt|rst|html))?|[^/]*\.(md|pdf))$`)

// contents are the files of an archive, of which exactly one must be data.
type contents struct {
	count int
	names []string // of the first data files
}

// add reports whether the regular file of that name is the one to read.
func (c *contents) add(name string) bool {
	if notData().MatchString(name) {
		return false
	}
	if c.count++; c.count <= listedFiles {
		c.names = append(c.names, name)
	}
	return c.count == 1
}

// check takes the command that writes one file of this kind of archive to a pipe.
func (c *contents) check(command string) error {
	switch c.count {
	case 0:
		return layerError{fmt.Errorf("the archive holds no data file; to read another of its files, pipe it in with %s ARCHIVE NAME", command)}
	case 1:
		return nil
	}
	var list []string
	for _, name := range c.names {
		list = append(list, output.Quote(name))
	}
	if c.count > len(list) {
		list = append(list, "...")
	}
	return layerError{fmt.Errorf("the archive holds %s: %s; unpack it, or pipe one in with %s ARCHIVE NAME",
		output.Count(int64(c.count), "data file"), strings.Join(list, ", "), command)}
}

// enter makes a file of an archive the one whose extension counts.
func (p *parser) enter(name string) { p.summary.Member, p.fileName = name, path.Base(name) }
