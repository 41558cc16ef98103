// Command lz78fs mounts, converts and looks after backing directories.
package main

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"

	"github.com/alecthomas/kong"

	"lz78fs/cmd/internal/text"
)

// version is set by the Makefile.
var version = "devel"

const (
	exitFailure = 1
	exitUsage   = 2
)

const description = `A filesystem that compresses each file into a backing directory.

Examples:

	lz78fs mount backing mnt
	cp -a ~/logs mnt/
	lz78fs stats mnt
	lz78fs unmount mnt`

type commandLine struct {
	Version    kong.VersionFlag  `help:"Print the version."`
	Mount      mountCommand      `cmd:"" help:"Mount a backing directory."`
	Unmount    unmountCommand    `cmd:"" aliases:"umount" help:"Commit everything and unmount."`
	Stats      statsCommand      `cmd:"" help:"Show sizes, ratios and waste."`
	Check      checkCommand      `cmd:"" help:"Verify every checksum, and repair or salvage."`
	Pack       packCommand       `cmd:"" help:"Copy or convert a tree into a backing directory."`
	Unpack     unpackCommand     `cmd:"" help:"Copy or convert a backing directory into a plain tree."`
	Recompress recompressCommand `cmd:"" help:"Change the codec, chunk size or parity, also in a live mount."`
	Archive    archiveCommand    `cmd:"" help:"Store cold files together, also in a live mount."`
	Doctor     doctorCommand     `cmd:"" help:"Try a filesystem, and say which promises hold there."`
	Completion completionCommand `cmd:"" help:"Print a shell's completion script."`
}

// usageError is a mistake in the command line that the parser cannot see.
type usageError struct{ error }

func usagef(format string, arguments ...any) error {
	return usageError{fmt.Errorf(format, arguments...)}
}

// exitStatus is a failure that has been explained already.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

func main() { os.Exit(exitStatusOf(run(os.Args[0], os.Args[1:]))) }

func newParser() *kong.Kong {
	return kong.Must(&commandLine{}, kong.Name("lz78fs"), kong.Description(description),
		kong.Vars{"version": "lz78fs " + version}, kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		kong.KindMapper(reflect.String, kong.MapperFunc(func(ctx *kong.DecodeContext, target reflect.Value) error {
			// Kong's own goes through JSON, which mangles a name that is not UTF-8.
			token, err := ctx.Scan.PopValue("string")
			target.SetString(token.String())
			return err
		})))
}

func run(program string, arguments []string) error {
	arguments, fake, err := fromMountHelper(program, arguments)
	if err != nil || fake {
		return err
	}
	context, err := newParser().Parse(arguments)
	if err != nil {
		return usageError{err}
	}
	return context.Run()
}

func exitStatusOf(err error) int {
	if err == nil {
		return 0
	}
	if status, ok := errors.AsType[exitStatus](err); ok {
		return int(status)
	}
	fmt.Fprintln(os.Stderr, message(describe(err)))
	if _, ok := errors.AsType[usageError](err); ok {
		fmt.Fprintln(os.Stderr, "Run 'lz78fs --help' or 'lz78fs COMMAND --help' for usage.")
		return exitUsage
	}
	return exitFailure
}

// describe puts joined errors on one line.
func describe(err error) string {
	joined, ok := err.(interface{ Unwrap() []error })
	if !ok || !strings.Contains(err.Error(), "\n") {
		return err.Error()
	}
	var parts []string
	for _, part := range joined.Unwrap() {
		parts = append(parts, describe(part))
	}
	return strings.Join(parts, "; ")
}

func message(line string) string { return "lz78fs: " + text.Escape(line) }
