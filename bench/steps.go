package main

import "github.com/hashidx/hashidx/bench/internal/workload"

func versus(peers ...*engine) []*engine { return peers }

// steps is the whole benchmark, in order. Builds come first and leave their
// files to the reads. Writes change only copies. The steps that leave the files
// evicted come last.
var steps = []step{
	race{enter: enterBuild, rows: []row{
		{id: "static-build", operation: "static build", ours: static, against: versus(tinycdb), target: 0.8},
		{id: "compressed-build", operation: "compressed build", ours: compressed, against: versus(static), real: goal{0.2, 0.2}},
	}},
	race{enter: enterToolBuild, only: workload.IDs, rows: []row{
		{id: "tool-build", operation: toolBuild, ours: idxtool, against: versus(cdbTool), target: 1 / 1.5},
	}},
	race{enter: enterToolBuild, only: workload.Paths, rows: []row{
		{id: "tool-build-paths", operation: toolBuild, ours: idxtool, against: versus(cdbTool), real: goal{each: 1.5}},
	}},
	race{enter: enterToolDump, only: workload.Paths, rows: []row{
		{id: "tool-dump", operation: "`idxtool dump` as TSV", ours: idxtool, against: versus(cdbTool), real: goal{each: 1}},
	}},
	race{enter: enterBuild, rows: []row{
		{id: "table-put", operation: tablePut, ours: table, against: versus(tkrzw), target: 1.5},
		{id: "table-put", operation: tablePut, ours: table, against: versus(pogreb), slow: true},
		{id: "table-put", operation: tablePut, ours: table, against: versus(lmdb), slow: true},
		{id: "table-put", operation: tablePut, ours: table, against: versus(bbolt), slow: true},
	}},

	race{enter: enterHits, unchecked: true, rows: []row{
		{id: "static-hit", operation: staticHit, ours: static, against: versus(tinycdb), target: 1.5, real: goal{1.15, 1.45}},
		{id: "static-hit", operation: staticHit, ours: static, against: versus(goMap), target: 1.2},
		{id: "static-hit", operation: staticHit, ours: static, against: versus(staticFloor), real: goal{mean: 0.7}},
		{id: "static-many", operation: "static `GetMany`, hit", ours: static, many: true, against: versus(tinycdb), target: 5, real: goal{2.2, 3}},
		{id: "compressed-hit", operation: "compressed `GetAppend`, hit", ours: compressed, against: versus(tinycdb), real: goal{0.8, 1.1}},
		{id: "compressed-many", operation: "compressed `GetMany`, hit", ours: compressed, many: true, against: versus(tinycdb)},
	}},
	setHits,
	race{enter: enterMisses, unchecked: true, rows: []row{
		{id: "static-miss", operation: "static `GetAppend`, miss", ours: static, against: versus(tinycdb), target: 2},
		{id: "compressed-miss", operation: "compressed `GetAppend`, miss", ours: compressed, against: versus(static)},
	}},
	race{enter: enterHits, unchecked: true, rows: []row{
		{id: "table-hit", operation: tableHit, ours: table, against: versus(pogreb, tkrzw), target: 1.5, real: goal{1.4, 1.8}},
		{id: "table-hit", operation: tableHit, ours: table, against: versus(lmdb), target: 2.5},
		{id: "table-hit", operation: tableHit, ours: table, against: versus(bbolt)},
		{id: "table-hit", operation: tableHit, ours: table, against: versus(tableFloor)},
		{id: "table-many", operation: "table `GetMany`, hit", ours: table, many: true, against: versus(pogreb, tkrzw), target: 5, real: goal{3, 4}},
	}},
	race{enter: enterChain, rows: []row{
		{id: "static-chain", operation: "static, dependent chain", ours: static, against: versus(tinycdb)},
		{id: "static-chain", operation: "static, dependent chain", ours: static, against: versus(staticFloor)},
		{id: "table-chain", operation: "table, dependent chain", ours: table, against: versus(pogreb, tkrzw)},
	}},
	race{enter: enterOpen, rows: []row{
		{id: "static-open", operation: "static open and close", ours: static, against: versus(tinycdb)},
		{id: "table-open", operation: "table open and close", ours: table, against: versus(pogreb, tkrzw, lmdb, bbolt)},
	}},
	wholeFileRace("open", "`Open` and `Close`", enterOpenClose, 4, 4),
	wholeFileRace("all", "`All`", enterAll, 6, 10),
	wholeFileRace("verify", "`Verify`", enterVerify, 7, 15),

	race{enter: enterDelete, rows: []row{
		{id: "table-delete", operation: "table `Delete`", ours: table, against: versus(pogreb, tkrzw), target: 1.5},
	}},
	race{enter: enterSync, rows: []row{
		{id: "table-sync", operation: tableSync, ours: table, against: versus(pogreb, lmdb), target: 1},
		{id: "table-sync", operation: tableSync, ours: table, against: versus(bbolt)},
	}},
	race{enter: enterReopen, rows: []row{
		{id: "table-reopen", operation: "table reopen after a kill", ours: table, against: versus(pogreb), target: 20, slow: true},
	}},
	race{enter: enterReopen, only: workload.IDs, rows: []row{
		{id: "table-reopen-readonly", operation: "table `ReadOnly` open after a kill", ours: tableReadOnly, against: versus(table), target: 1},
	}},

	figure{"tool-get", "`idxtool get` of one key, beyond an empty Go program", "2 ms", idxtool, measureToolGet},
	figure{"static-allocs", "Static: allocations a call in `GetAppend`, `Has`, `View`, `GetMany`", "0", static, measureAllocs},
	figure{"compressed-allocs", "Compressed: the same", "0", compressed, measureAllocs},
	figure{"table-allocs", "Table: the same, and in `Put`, `Delete`", "0", table, measureAllocs},
	figure{"static-bytes", "Static: bytes a key beyond keys and values", "words 10, ids 4, mixed 14", static, measureBytes},
	figure{"static-size", "Static: size against tinycdb's", "1", static, measureSize},
	figure{"compressed-size", "Compressed: size against tinycdb's", "0.40 on real records", compressed, measureSize},
	figure{"table-bytes", "Full table: bytes a key beyond keys and values", "words, ids and mixed 20", table, measureBytes},
	figure{"static-parallel", "Static: reads on two goroutines against one", "1.8", static, measureParallel},
	figure{"table-parallel", "Table: reads on two goroutines against one", "1.8", table, measureParallel},
	figure{"static-heap", "Static: heap when open", "1 MB and a bit a block", static, measureHeap},
	figure{"table-heap", "Table: heap when open", "1 MB", table, measureHeap},
	figure{"table-busy", "Table: a hit beside a busy writer, on its handle", "", table, measureBusy},
	figure{"table-busy-readonly", "Table: a hit beside a busy writer, on a `ReadOnly` handle", "", tableReadOnly, measureBusy},
	figure{"static-tail", "Static: `Get`, median / 99.9th percentile / longest", "", static, measureGetTail},
	figure{"table-tail", "Table: `Get`, median / 99.9th percentile / longest", "", table, measureGetTail},
	figure{"table-tail-put", "Table: `Put`, median / 99.9th percentile / longest", "", table, measurePutTail},
	figure{"static-pages", "Static: share of the file mapped as huge pages", "", static, measureHugePages},
	figure{"table-pages", "Table: share of the file mapped as huge pages", "", table, measureHugePages},

	figure{"static-http", "Static over HTTP: requests, KiB to open and get a key / a later hit / a key of `GetMany`", httpTarget, static, measureHTTP},
	figure{"compressed-http", "Compressed over HTTP: the same", httpTarget, compressed, measureHTTP},
	setFirstHit,
	figure{"static-http-crowd", "Static over HTTP: bytes that 8 goroutines fetch on a cold handle, against one", "no block twice at once", static, measureCrowd},

	figure{"static-cold", "Static: a cold hit with `AccessRandom`", coldTarget, static, measureCold},
	figure{"table-cold", "Table: a cold hit with `AccessRandom`", coldTarget, table, measureCold},
	figure{"static-cold-many", "Static: cold `GetMany` against single hits", "3", static, measureColdMany},
	figure{"table-cold-many", "Table: cold `GetMany` against single hits", "3", table, measureColdMany},
	figure{"static-limited", "Static: a hit under a memory limit", "", static, measureLimited},
	figure{"table-limited", "Table: a hit under a memory limit", "", table, measureLimited},
	figure{"static-cold-scan", "Static: cold `Verify` / `All` with `AccessRandom`, against read-ahead", "", static, measureColdScans},
	figure{"table-cold-scan", "Table: cold `Verify` / `All`, likewise", "", table, measureColdScans},
}

const (
	httpTarget = "at 20 MB: 6, 1,024 / 2; 10 as fast"
	coldTarget = "20 KiB, 1.3 of pogreb's time"

	toolBuild = "`idxtool build` from TSV"
	staticHit = "static `GetAppend`, hit"
	tableHit  = "table `GetAppend`, hit"
	tablePut  = "table `Put`, presized"
	tableSync = "table `Put` and `Sync`"
)

// rivals are the peers that a figure shows beside one of ours.
var rivals = map[*engine][]*engine{
	static: {tinycdb},
	table:  {pogreb, tkrzw, lmdb, bbolt},
}
