module github.com/hashidx/hashidx/bench

go 1.26.0

require (
	github.com/akrylysov/pogreb v0.10.2
	github.com/hashidx/hashidx v0.0.0
	go.etcd.io/bbolt v1.5.0
	golang.org/x/sys v0.51.0
	golang.org/x/text v0.45.0
)

replace github.com/hashidx/hashidx => ..
