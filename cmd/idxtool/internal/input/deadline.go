package input

import (
	"slices"
	"time"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

// A deadline is a time in Unix milliseconds, which keeps a batch small and free of pointers. Zero is never.
type deadline int64

func deadlineAt(t time.Time) deadline {
	if t.IsZero() {
		return 0
	}
	return deadline(max(t.UnixMilli(), 1))
}

func (d deadline) time() time.Time {
	if d == 0 {
		return time.Time{}
	}
	return time.UnixMilli(int64(d))
}

// takeDeadline takes "expires" out of the members, if they are just those of a line of a dump. A flag
// that says what to do with a third member overrides that.
func (o *objectReader) takeDeadline(line int64) error {
	if o.deadline = 0; len(o.members) != 3 {
		return nil
	}
	find := func(name string) int {
		return slices.IndexFunc(o.members, func(m member) bool { return string(m.name) == name })
	}
	i := find("expires")
	if i < 0 || find("key") < 0 || find("value") < 0 {
		return nil
	}
	var t time.Time
	err := t.UnmarshalJSON(o.members[i].value) // null is the zero time
	switch chosen := len(matches(o.names(), "expires")) > 0; {
	case chosen || o.WholeRow:
	case !o.impliesValue() || o.Ragged:
		if !t.IsZero() && !o.ignoredDeadline && o.trial == nil {
			o.ignoredDeadline = true
			o.out.warn(o.errorf(line, `"expires" is not read as a deadline, because of --value, --keys-only or --ragged`).Error())
		}
	case err != nil:
		return o.refuse(badObject, line, `"expires" is %s, not an RFC 3339 time such as 2030-01-31T12:00:00Z`, output.Quote(o.members[i].value)).
			try(change{"value": "value"})
	default:
		o.deadline, o.members = deadlineAt(t), slices.Delete(o.members, i, i+1)
	}
	return nil
}
