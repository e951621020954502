package mix

// SplitMix is the SplitMix64 generator. It stretches one seed into as many
// parameters as a function needs, the same on every platform and Go release.
type SplitMix uint64

// Skip moves n values on.
func (s *SplitMix) Skip(n uint64) { *s += SplitMix(n * 0x9E3779B97F4A7C15) }

// Next returns the next value.
func (s *SplitMix) Next() uint64 {
	s.Skip(1)
	z := uint64(*s)
	z = (z ^ z>>30) * 0xBF58476D1CE4E5B9
	z = (z ^ z>>27) * 0x94D049BB133111EB
	return z ^ z>>31
}
