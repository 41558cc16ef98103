// Package classic holds what encode and decode share: their flags, files,
// statistics and exit codes.
package classic

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/alecthomas/kong"

	"lz78fs/cmd/internal/text"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

// Flags are the options of both programs.
type Flags struct {
	Input   Path             `short:"i" placeholder:"FILE" help:"Read FILE instead of standard input."`
	Output  Path             `short:"o" placeholder:"FILE" help:"Write FILE instead of standard output."`
	Verbose bool             `short:"v" help:"Print both sizes and the saving on standard error."`
	Version kong.VersionFlag `help:"Print the version."`
}

// A Path is a file name. Empty, or "-", means a standard stream.
type Path string

// Decode takes the next argument as it is, like getopt. Kong's own strings may
// not start with a hyphen, and lose bytes that are not UTF-8.
func (p *Path) Decode(ctx *kong.DecodeContext) error {
	token := ctx.Scan.Pop()
	if token.IsEOL() || token.String() == "" {
		return errors.New("expected a file name")
	}
	*p = Path(token.String())
	return nil
}

func (p Path) isStandard() bool { return p == "" || p == "-" }

// A Command is a kong grammar that embeds Flags.
type Command interface {
	// Convert turns the job's input into its output.
	Convert(job *Job) (Report, error)
	CommonFlags() *Flags
}

// CommonFlags lets Main find the Flags inside a Command.
func (f *Flags) CommonFlags() *Flags { return f }

// Main runs a program and returns its exit status.
// In description, PROGRAM stands for the name that it was called by.
func Main(command Command, description, version string) int {
	name := text.Escape(filepath.Base(os.Args[0]))
	complain := func(message string) { fmt.Fprintf(os.Stderr, "%s: %s\n", name, text.Escape(message)) }

	parser, err := kong.New(command,
		kong.Name(name),
		kong.Description(strings.ReplaceAll(description, "PROGRAM", name)),
		kong.Vars{"version": name + " " + version})
	if err != nil {
		complain(err.Error())
		return exitFailure
	}
	if _, err := parser.Parse(os.Args[1:]); err != nil {
		complain(fmt.Sprintf("%v (see %s --help)", err, name))
		return exitUsage
	}
	if err := run(command); err != nil {
		complain(err.Error())
		return exitFailure
	}
	return 0
}
