package record

import (
	"bytes"
	"math"
	"reflect"
	"testing"
	"time"
)

func TestDeadlinesNeitherOverflowNorComeLate(t *testing.T) {
	now := time.Unix(1_800_000_000, 123_999_999)
	for at, want := range map[time.Time]Deadline{
		{}: Never, now: 1_800_000_000_123, now.AddDate(200, 0, 0): 8_111_347_200_123,
		time.Unix(0, 0): 1, time.Unix(-5, 0): 1, time.Time{}.Add(1): 1, time.Unix(math.MinInt64/2, 0): 1,
		time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC): latest, time.Unix(math.MaxInt64/2, 0): latest,
	} {
		if got := DeadlineAt(at); got != want || DeadlineAt(got.Time()) != got {
			t.Errorf("%v gave %d, want %d", at, got, want)
		}
	}
	if got := latest.After(math.MaxInt64); got != latest || latest.Time().UTC().Year() != 9999 {
		t.Errorf("after the latest comes %d", got)
	}
}

func TestDeadlineRoundTrip(t *testing.T) {
	for _, keyLen := range []int{0, 32} {
		for _, valueLen := range []int{0, 119, 120, Long - 41, Long - 40, Long - 9, Long - 8} {
			c := Change{PutUntil, make([]byte, keyLen), bytes.Repeat([]byte{'v'}, valueLen), 1 << 40}
			log := Log{Bytes: c.AppendTo(nil)}
			Seal(log.Bytes, 0, 0)
			if r := log.At(0, true); r.Size() != c.Size() || !reflect.DeepEqual(r.Change(), c) {
				t.Errorf("lengths %d and %d came back as %+v", keyLen, valueLen, r)
			}
		}
	}
	if short := []byte{0, 0, 0, 0, 0, 7, 20: 0}; Parse(short).Op != None {
		t.Error("a record has room for only part of its deadline")
	}
}
