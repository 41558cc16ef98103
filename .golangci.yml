version: "2"
run:
  build-tags: [cluster, backing]
linters:
  default: standard
  enable: [durationcheck, errorlint, misspell, nilerr, nolintlint, unconvert, wastedassign]
  exclusions:
    rules:
      # Field widths in Stat_t differ between amd64 and arm64.
      - linters: [unconvert]
        source: Nlink|Rdev|Blksize
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
