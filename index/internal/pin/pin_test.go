package pin

import "testing"

func TestLastUserFreesOnce(t *testing.T) {
	var c Count
	frees := 0
	a, b := c.Acquire(), c.Acquire()
	if err := c.Retire(func() error { frees++; return nil }); err != nil || !c.Retired() {
		t.Fatalf("Retire gave %v", err)
	}
	if c.Release(a); frees != 0 || c.Freed() {
		t.Fatal("freed under a user")
	}
	c.Release(b)
	c.Release(c.Acquire()) // one who came too late
	if frees != 1 || !c.Freed() {
		t.Fatalf("freed %d times", frees)
	}
}
