package input

import (
	"io"
	"regexp"
)

var cdbStart = regexp.MustCompile(`^\+\d+,\d+:`)

func (p *parser) namedFormat() Format         { return p.Format }
func (p *parser) detect(Format, []byte) error { p.summary.Format = Lines; return nil }
func (p *parser) parseCDB(io.Reader) error    { return p.errorf(1, "unsupported format") }
func (p *parser) parseJSON(io.Reader) error   { return p.errorf(1, "unsupported format") }
func (p *parser) parseJSONLines() error       { return p.errorf(1, "unsupported format") }

func (p *parser) parseTable() error {
	for {
		line, err := p.nextLine()
		if err == nil {
			err = p.emit(p.lines.number, line, nil)
		}
		if err != nil {
			return ignoreEOF(err)
		}
	}
}
