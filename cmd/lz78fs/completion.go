package main

import (
	"embed"
	"strings"
	"text/template"

	"github.com/alecthomas/kong"
)

//go:embed completions
var completionTemplates embed.FS

// flagChoices are offered for these flags; others with a value complete file names.
var flagChoices = map[string]string{
	"codec":      "lz78 lz78:1 lz78:2 lz78:3 lz78:4 lz78:5 lz78:6 lz78:7 lz78:8 lz78:9 lz78:classic huffman zstd none",
	"chunk-size": "16KiB 32KiB 64KiB 128KiB 256KiB 512KiB 1MiB",
	"log-level":  "debug info warn error",
	"parity":     "0 2% 5% 10% 20%",
	"min-size":   "256KiB 1MiB 16MiB",
	"older-than": "1d 7d 30d",
	"encoded":    "ask keep convert",
}

type completionCommand struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"bash, zsh or fish."`
}

func (*completionCommand) Help() string {
	return `make install and the Debian package install all three.

Example:

	source <(lz78fs completion bash)`
}

// Run fills the shell's template from the parser's own model, so the two cannot drift apart.
func (c *completionCommand) Run(context *kong.Context) error {
	script, err := template.New(c.Shell+".tmpl").Funcs(template.FuncMap{
		"choices":      func() map[string]string { return flagChoices },
		"escapeColons": func(choices string) string { return strings.ReplaceAll(choices, ":", `\:`) },
		// The first sentence, without what the shells would need quoted.
		"summary": func(help string) string {
			sentence, _, _ := strings.Cut(strings.TrimSuffix(help, "."), ". ")
			return strings.NewReplacer("'", "", ": ", " - ", ":", " ", "[", "", "]", "").Replace(sentence)
		},
	}).ParseFS(completionTemplates, "completions/"+c.Shell+".tmpl")
	if err != nil {
		return err
	}
	return script.Execute(context.Stdout, context.Model.Children)
}
