package workload

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"golang.org/x/text/encoding/japanese"
)

// ErrNotInstalled means that the Debian package behind a workload is absent.
var ErrNotInstalled = errors.New("not installed")

// installed returns the files that match a pattern, or says how to get them.
func installed(pattern, remedy string) ([]string, error) {
	paths, err := filepath.Glob(pattern)
	if err == nil && paths == nil {
		err = fmt.Errorf("%s is %w; %s", pattern, ErrNotInstalled, remedy)
	}
	return paths, err
}

func readWords() (*Records, error) {
	paths, err := installed("/usr/share/dict/american-english-insane", "install Debian's wamerican-insane")
	if err != nil {
		return nil, err
	}
	text, err := os.ReadFile(paths[0])
	r, rng := new(Records), newRand(0)
	for word := range bytes.FieldsSeq(text) {
		r.Add(word, letters(nil, 8, rng))
	}
	return r, err
}

// readPaths maps each file in Debian to the packages that have it.
func readPaths() (*Records, error) {
	paths, err := installed("/var/lib/apt/lists/*_bookworm_main_Contents-amd64*",
		"on Debian 12, install apt-file and run apt-file update")
	if err != nil {
		return nil, err
	}
	text, err := exec.Command("/usr/lib/apt/apt-helper", "cat-file", paths[0]).Output()
	r := new(Records)
	for line := range bytes.Lines(text) {
		// A path may have spaces, and the list of packages has none.
		last := bytes.LastIndexByte(line, ' ') + 1
		r.Add(bytes.TrimRight(line[:last], " "), bytes.TrimSpace(line[last:]))
	}
	return r, err
}

// readWordNet maps a key such as noun:00001740 to the rest of its line.
func readWordNet() (*Records, error) {
	paths, err := installed("/usr/share/wordnet/data.*", "install Debian's wordnet-base")
	if err != nil {
		return nil, err
	}
	r := new(Records)
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		for line := range bytes.Lines(text) {
			// The lines of the licence start with a space.
			if offset, rest, _ := bytes.Cut(line, []byte(" ")); len(offset) > 0 {
				r.Add(fmt.Appendf(nil, "%s:%s", filepath.Ext(path)[1:], offset), bytes.TrimSpace(rest))
			}
		}
	}
	return r, nil
}

// readIPADic maps each Japanese word to all its entries.
func readIPADic() (*Records, error) {
	paths, err := installed("/usr/share/mecab/dic/ipadic/*.csv", "install Debian's mecab-ipadic")
	if err != nil {
		return nil, err
	}
	var words []string
	entries := map[string][][]byte{}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err == nil {
			text, err = japanese.EUCJP.NewDecoder().Bytes(text)
		}
		if err != nil {
			return nil, err
		}
		for line := range bytes.Lines(text) {
			word, entry, _ := bytes.Cut(bytes.TrimRight(line, "\n"), []byte(","))
			if entries[string(word)] == nil {
				words = append(words, string(word))
			}
			entries[string(word)] = append(entries[string(word)], entry)
		}
	}
	r := new(Records)
	for _, word := range words {
		r.Add([]byte(word), bytes.Join(entries[word], []byte("|")))
	}
	return r, nil
}

// take keeps an even sample of the records that read returns.
func (w *Workload) take(read func() (*Records, error), scale float64) error {
	all, err := read()
	if err != nil {
		return err
	}
	n := Scaled(all.Len(), scale)
	for i := range n {
		w.Add(all.At(i * all.Len() / n))
	}
	w.absent = w.misspelt
	return nil
}
