package tablefile

import "cmp"

// longerLog is a mapping that a scan makes for itself, once the log has passed the end of
// its view. Starting again on a newer view would not do: where a mapping ends with its
// file, a busy writer passes each in turn.
type longerLog struct{ view *View }

// keepUp maps the file of v again if the log has outgrown the last mapping, and reports
// whether it has. The key maps then read the new one, and older slices of the log are void.
func (l *longerLog) keepUp(v *View, readers ...*KeyMap) (bool, error) {
	if !cmp.Or(l.view, v).Outgrown() {
		return false, nil
	}
	longer, err := Map(v.File, v.Header, Options{})
	if err != nil {
		return false, err
	}
	l.close()
	l.view, longer.Live = longer, true
	for _, c := range readers {
		c.Log.Bytes = longer.ForScan().Log.Bytes
	}
	return true, nil
}

func (l *longerLog) close() {
	if l.view != nil {
		_ = l.view.Unmap() // a failed unmap costs address space, not data
		l.view = nil
	}
}
