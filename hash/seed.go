package hash

// splitMix is the SplitMix64 generator. It stretches one seed into as many
// parameters as a function needs, the same on every platform and Go release.
type splitMix uint64

const splitMixStep = 0x9E3779B97F4A7C15

func (s *splitMix) next() uint64 {
	*s += splitMixStep
	z := uint64(*s)
	z = (z ^ z>>30) * 0xBF58476D1CE4E5B9
	z = (z ^ z>>27) * 0x94D049BB133111EB
	return z ^ z>>31
}
