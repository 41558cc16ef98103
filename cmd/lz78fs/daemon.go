package main

import (
	"errors"
	"fmt"
	"io"
	"log/syslog"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	// daemonVariable marks the copy of this program that serves the mount.
	daemonVariable = "LZ78FS_DAEMON"
	// readyFD is the pipe on which the daemon says that the mount answers.
	readyFD = 3
)

func isDaemon() bool {
	if os.Getenv(daemonVariable) == "" {
		return false
	}
	unix.CloseOnExec(readyFD)
	return true
}

// startDaemon runs this command again in a session of its own. The daemon
// shares our standard error until it is ready, and so explains its own failure.
func startDaemon() error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	ready, readyWriter, err := os.Pipe()
	if err != nil {
		return err
	}
	// A daemon that kept the caller's other pipes open would hang their readers.
	_ = unix.CloseRange(readyFD, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC)
	daemon := exec.Cmd{
		Path: program, Args: os.Args, Env: append(os.Environ(), daemonVariable+"=1"),
		Stderr: os.Stderr, ExtraFiles: []*os.File{readyWriter}, SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	if err := errors.Join(daemon.Start(), readyWriter.Close()); err != nil {
		return fmt.Errorf("starting the daemon: %w", err)
	}
	if n, _ := ready.Read(make([]byte, 1)); n == 1 {
		return nil
	}
	err = daemon.Wait()
	if code := daemon.ProcessState.ExitCode(); code > 0 {
		return exitStatus(code)
	}
	return fmt.Errorf("the daemon ended before the mount answered: %w", err)
}

// detach lets go of the caller's terminal and directory, and tells it to return.
func detach(log io.Writer) error {
	// What the Go runtime prints in a crash then reaches the log.
	stderr, isFile := log.(*os.File)
	if !isFile {
		stderr = os.Stdout // which is /dev/null
	}
	if err := errors.Join(os.Chdir("/"), unix.Dup3(int(stderr.Fd()), unix.Stderr, 0)); err != nil {
		return err
	}
	ready := os.NewFile(readyFD, "ready")
	_, err := ready.Write([]byte{1})
	return errors.Join(err, ready.Close())
}

// openLog falls back to syslog, as at boot before /var is writable.
func openLog(chosen string, inBackground bool) (io.Writer, error) {
	if chosen != "" {
		return appendTo(chosen)
	}
	if !inBackground {
		return os.Stderr, nil
	}
	path, err := defaultLogPath()
	if err == nil {
		var file io.Writer
		if file, err = appendTo(path); err == nil {
			return file, nil
		}
	}
	if system, syslogErr := syslog.New(syslog.LOG_DAEMON|syslog.LOG_NOTICE, "lz78fs"); syslogErr == nil {
		return system, nil
	}
	fmt.Fprintln(os.Stderr, message(fmt.Sprintf("nothing will be logged: %v; choose a file with --log-file", err)))
	return io.Discard, nil
}

func appendTo(path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("opening the log: %w", err)
	}
	return file, nil
}

func defaultLogPath() (string, error) {
	if os.Geteuid() == 0 {
		return "/var/log/lz78fs.log", nil
	}
	state := os.Getenv("XDG_STATE_HOME")
	if !filepath.IsAbs(state) {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", err
		}
		state = filepath.Join(home, ".local", "state")
	}
	dir := filepath.Join(state, "lz78fs")
	return filepath.Join(dir, "lz78fs.log"), os.MkdirAll(dir, 0o700)
}
