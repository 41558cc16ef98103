package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"lz78fs/fs"
	"lz78fs/internal/backing"
	"lz78fs/store/tree"
)

type mountCommand struct {
	Backing    string `arg:"" help:"The directory that holds the blobs; made if missing."`
	MountPoint string `arg:"" name:"mountpoint" help:"Where the files appear; made if missing."`

	Foreground bool `short:"f" help:"Stay in the foreground and log to standard error."`
	policyFlags
	CacheSize  cacheSize `default:"128MiB" placeholder:"SIZE" help:"Memory for decoded and dirty chunks (default 128MiB)."`
	Rule       []string  `sep:"none" placeholder:"GLOB=CODEC[,CHUNK]" help:"Store matching files another way; the first match wins."`
	ReadOnly   bool      `help:"Change nothing in the backing directory."`
	AllowOther bool      `help:"Let other users in, under the usual permissions."`
	Shared     bool      `help:"Share the backing directory with other mounts, on this host or others."`
	Options    []string  `short:"o" sep:"none" placeholder:"OPT,OPT..." help:"The same settings as in fstab, and generic mount options."`
	LogLevel   logLevel  `default:"info" placeholder:"LEVEL" help:"debug, info (the default), warn or error."`
	LogFile    string    `placeholder:"FILE" help:"Append the log to this file."`

	kernelFlags []string
	remount     bool
	tuned       bool // whether the options say how to store or cache data
}

func (*mountCommand) Help() string {
	return `Goes to the background once the mount answers. The log is then /var/log/lz78fs.log for root, and ~/.local/state/lz78fs/lz78fs.log for other users.

Examples:

	lz78fs mount backing mnt
	lz78fs mount --rule '*.db=lz78,16KiB' --rule 'archive/*=lz78:9' backing mnt
	lz78fs mount -o ro,allow_other /srv/archive /mnt/archive`
}

func (c *mountCommand) Run() error {
	options, err := c.options()
	if err != nil {
		return usageError{err}
	}
	if c.remount {
		return c.runRemount(options)
	}
	inBackground := isDaemon()
	if !c.Foreground && !inBackground {
		return startDaemon()
	}
	if err := tree.HalfConverted(c.Backing); err != nil && !c.ReadOnly {
		return err
	}
	if !c.ReadOnly {
		if err := tree.RestoreAttributes(c.Backing); err != nil {
			fmt.Fprintln(os.Stderr, message("warning: cannot clear up after a killed recompress: "+describe(err)))
		}
	}
	log, err := openLog(c.LogFile, inBackground)
	if err != nil {
		return err
	}
	mountPoint, _ := fs.RealPath(c.MountPoint) // Mount reports a bad path
	options.Log = slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.Level(c.LogLevel)})).With("mount", mountPoint)

	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(signals, syscall.SIGHUP)
	}
	// A closed log pipe must not end the daemon with data uncommitted.
	signal.Ignore(syscall.SIGPIPE)
	server, err := fs.Mount(c.Backing, c.MountPoint, options)
	if err != nil {
		return err
	}
	options.Log.Info("mounted", "backing", c.Backing, "codec", c.Codec.String(), "version", version, "pid", os.Getpid())
	c.warnOfBrokenPromises(options.Log, log != os.Stderr)
	if inBackground {
		if err := detach(log); err != nil {
			return errors.Join(err, server.Stop())
		}
	}
	if err := serve(server, signals); err != nil {
		options.Log.Error("unmounted, but not everything was committed", "error", err.Error())
		return exitStatus(exitFailure)
	}
	options.Log.Info("unmounted")
	return nil
}

// warnOfBrokenPromises tells the log and, unless that is the same, the user.
func (c *mountCommand) warnOfBrokenPromises(log *slog.Logger, tellUser bool) {
	if c.ReadOnly {
		return
	}
	warn := func(promise, reason string) {
		if reason == "" {
			return
		}
		if log.Warn("a promise cannot hold", "promise", promise, "reason", reason); tellUser {
			fmt.Fprintln(os.Stderr, message(fmt.Sprintf("warning: on %s, %s: %s", c.Backing, promise, reason)))
		}
	}
	mount := backing.MountOf(c.Backing)
	warn("synced files may not survive a power cut", mount.PowerCutRisk())
	if c.Shared {
		warn("two hosts could write one file at once, and ruin it", mount.SharingRisk())
	} else if !backing.HasLocks(c.Backing) {
		warn("nothing stops a second mount from ruining files", "the filesystem has no locks")
	}
}

func (c *mountCommand) runRemount(options fs.Options) error {
	// The mount's own backing directory, whatever the command line says.
	dir, _, err := backingOf(c.MountPoint)
	if err == nil && !c.ReadOnly {
		err = tree.HalfConverted(dir)
	}
	if err != nil {
		return err
	}
	options.Log = slog.New(slog.DiscardHandler)
	if c.tuned || c.Shared {
		options.Log = slog.New(slog.NewTextHandler(os.Stderr, nil))
	}
	return fs.Remount(c.MountPoint, options)
}

func serve(server *fs.Server, signals <-chan os.Signal) error {
	unmounted := make(chan error, 1)
	go func() { unmounted <- server.Wait() }()
	select {
	case err := <-unmounted:
		return err
	case <-signals:
		return server.Stop()
	}
}

func (c *mountCommand) options() (fs.Options, error) {
	for _, list := range c.Options {
		if err := c.applyOptions(list); err != nil {
			return fs.Options{}, err
		}
	}
	options := fs.Options{
		Policy: c.policy(), CacheSize: int64(c.CacheSize), KernelFlags: c.kernelFlags,
		ReadOnly: c.ReadOnly, AllowOther: c.AllowOther, Shared: c.Shared,
	}
	for _, text := range c.Rule {
		rule, err := parseRule(text)
		if err != nil {
			return fs.Options{}, err
		}
		options.Rules = append(options.Rules, rule)
	}
	if c.Backing == "" || c.MountPoint == "" {
		return fs.Options{}, errors.New("the backing directory and the mount point must not be empty strings")
	}
	return options, nil
}
