package analyze

import (
	"encoding/json"
	"io"

	"github.com/hashidx/hashidx/index"
)

// Report is all that an analysis found.
type Report struct {
	Rows       int64 `json:"rows"`
	Keys       int64 `json:"keys"`       // distinct; an estimate if above Sample
	Sample     int   `json:"sample"`     // the keys measured
	Duplicates int64 `json:"duplicates"` // rows that repeat a key of the sample

	Seed      uint64    `json:"seed,string"` // a JSON number might be rounded
	Hash      Function  `json:"hash"`        // of Schemes
	Reduction Reduction `json:"reduction"`   // of Schemes

	Functions []FunctionResult `json:"functions"`
	Schemes   []SchemeResult   `json:"schemes"`
	Perfect   []PerfectResult  `json:"perfect"`
	Advice    []Advice         `json:"advice"`
}

// FunctionResult is how one function, with one reduction, spread the sample.
type FunctionResult struct {
	Hash       Function  `json:"hash"`
	Reduction  Reduction `json:"reduction"`
	Slots      int       `json:"slots"`
	EqualCodes int64     `json:"equal_codes"` // pairs that no reduction can part
	Collisions int64     `json:"collisions"`  // pairs with the same home
	Expected   float64   `json:"expected"`    // such pairs, by chance
	Linear     *Lookups  `json:"linear,omitempty"`
	CutOff     string    `json:"cut_off,omitempty"` // why Linear is missing
}

// SchemeResult is how one scheme did at one load.
type SchemeResult struct {
	Scheme      string   `json:"scheme"`
	Load        float64  `json:"load,omitempty"` // as asked for; Slots is rounded up to a prime
	Slots       int      `json:"slots,omitempty"`
	BytesPerKey float64  `json:"bytes_per_key,omitempty"`
	Theory      *Theory  `json:"theory,omitempty"`
	Before      *Lookups `json:"before_churn,omitempty"`
	After       *Lookups `json:"after_churn,omitempty"`
	Skipped     string   `json:"skipped,omitempty"` // why the scheme does not apply
	CutOff      string   `json:"cut_off,omitempty"` // why After, and maybe Before, is missing
}

// trueLoad differs from the load asked for where few keys make primes scarce.
func (r *Report) trueLoad(s SchemeResult) float64 {
	if s.Slots == 0 || s.Scheme == directName {
		return s.Load
	}
	return float64(r.Sample) / float64(s.Slots)
}

// PerfectResult describes a static index of the sample.
type PerfectResult struct {
	Scheme      index.Scheme     `json:"scheme"`
	Hash        index.HashFamily `json:"hash"` // that the builder ended with
	Slots       int64            `json:"slots"`
	MaxProbes   int              `json:"max_probes"`
	MeanDraws   float64          `json:"mean_draws"`
	BitsPerKey  float64          `json:"bits_per_key"`  // of the perfect hash
	BytesPerKey float64          `json:"bytes_per_key"` // of the file, without the keys
}

// Lookups are the probes that present and absent keys took.
type Lookups struct {
	Hit  Probes `json:"hit"`
	Miss Probes `json:"miss"`
}

// Probes sums up a pass over keys.
type Probes struct {
	Mean  float64 `json:"mean"`
	Worst int     `json:"worst"`
}

// Theory is the mean probes that a random hash would give, before churn.
type Theory struct {
	Hit  float64 `json:"hit"`
	Miss float64 `json:"miss"`
}

// Advice is a conclusion, with the flags for idxtool build that follow, if any.
type Advice struct {
	Text  string   `json:"text"`
	Flags []string `json:"build_flags,omitempty"`
}

// WriteJSON writes the report as one object.
func (r *Report) WriteJSON(w io.Writer) error {
	enc := json.NewEncoder(w)
	enc.SetIndent("", "  ")
	return enc.Encode(r)
}
