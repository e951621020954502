version: "2"

linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - errorlint
    - gocritic
    - intrange
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
  settings:
    depguard: # who may import whom; see docs/architecture.md
      rules:
        bottom:
          files: ["**/file/*.go", "**/hash/*.go", "!$test"]
          deny:
            - { pkg: github.com/hashidx/hashidx/index, desc: "file and hash know nothing of an index" }
        algorithms:
          files: ["**/index/internal/{cell,cpu,offsets,packed,perfect,pin,probe,record,spool,tokens,varint}/*.go", "!$test"]
          list-mode: strict
          allow:
            - $gostd
            - golang.org/x/sys/cpu
            - github.com/hashidx/hashidx/file$ # for the spool's memory
            - github.com/hashidx/hashidx/index/internal/cpu
            - github.com/hashidx/hashidx/index/internal/perfect
            - github.com/hashidx/hashidx/index/internal/varint
        inner:
          files: ["**/index/internal/**/*.go", "!**/index/internal/set/*.go"]
          deny:
            - { pkg: github.com/hashidx/hashidx/index$, desc: "the public package is the top" }
            - { pkg: github.com/hashidx/hashidx/index/internal/static$, desc: "only package index joins the kinds" }
            - { pkg: github.com/hashidx/hashidx/index/internal/table$, desc: "only package index joins the kinds" }
        staticfile:
          files: ["**/index/internal/{blocks,blockcache,staticfile}/*.go"]
          deny:
            - { pkg: github.com/hashidx/hashidx/index/internal/gather, desc: "reading needs no builder" }
            - { pkg: github.com/hashidx/hashidx/index/internal/mapped, desc: "it does not know where the bytes are" }
        blocks:
          files: ["**/index/internal/{blocks,blockcache}/*.go"]
          deny:
            - { pkg: github.com/hashidx/hashidx/index/internal/staticfile, desc: "blocks know nothing of keys or layouts" }
        staticbuild:
          files: ["**/index/internal/**/*.go", "!$test"]
          deny:
            - { pkg: github.com/hashidx/hashidx/index/internal/staticbuild, desc: "the reader and the builder share only staticfile" }
        tablefile:
          files: ["**/index/internal/tablefile/*.go"]
          deny:
            - { pkg: github.com/hashidx/hashidx/index/internal/draft, desc: "imports go from table to draft to tablefile" }
        tablekind:
          files: ["**/index/internal/**/*.go", "!**/index/internal/{table,draft,tablefile}/*.go"]
          deny:
            - { pkg: github.com/hashidx/hashidx/index/internal/tablefile, desc: "only package index joins the kinds" }
            - { pkg: github.com/hashidx/hashidx/index/internal/draft, desc: "only package index joins the kinds" }
        handle:
          files: ["**/index/internal/table/*.go", "!$test"]
          deny:
            - { pkg: encoding/binary, desc: "the handle knows no byte layouts" }
            - { pkg: github.com/hashidx/hashidx/index/internal/cpu, desc: "the handle knows no byte layouts" }
        shared:
          files: ["**/index/internal/{mapped,quick,report,stream,format,errs}/*.go"]
          deny:
            - { pkg: github.com/hashidx/hashidx/index/internal/gather, desc: "reading needs no builder" }
        library:
          files: ["**/index/*.go", "**/index/shard/*.go", "**/index/internal/**/*.go", "!**/indextest/*.go", "!$test"]
          deny:
            - { pkg: net, desc: "a program that imports index links no network code" }
            - { pkg: syscall, desc: "what depends on the system is in file" }
            - { pkg: golang.org/x/sys/unix, desc: "what depends on the system is in file" }
            - { pkg: golang.org/x/sys/windows, desc: "what depends on the system is in file" }
            - { pkg: github.com/hashidx/hashidx/index/internal/indextest, desc: "it is for tests" }
        unsafe:
          files: ["**/index/**/*.go", "**/index/*.go", "!**/cpu/*.go", "!**/pin/pin.go", "!**/static/quick.go", "!**/tablefile/quick.go"]
          deny:
            - { pkg: unsafe, desc: "it stays in the few files that say why it is sound" }
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    rules:
      - path: _test\.go
        source: internal/indextest"
        text: dot.imports

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
