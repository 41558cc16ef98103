package main

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"time"

	"golang.org/x/sys/unix"
)

const (
	roundTrip      = 2 * time.Millisecond
	bytesPerSecond = 12_000_000
	// packetSize bounds how long a short message waits for the bytes behind it.
	packetSize = 8 << 10
	sftpServer = "/usr/lib/openssh/sftp-server"
)

// serveShare shows dir at mountPoint through sshfs and a slow link, until it is unmounted.
func serveShare(dir, mountPoint string) error {
	client, server := exec.Command("sshfs", "-f", "-o", "passive", ":"+dir, mountPoint), exec.Command(sftpServer)
	client.Stderr, server.Stderr = os.Stderr, os.Stderr
	if err := errors.Join(connect(client, server), connect(server, client)); err != nil {
		return err
	}
	if err := server.Start(); err != nil {
		return err
	}
	err := client.Run()
	if killErr := server.Process.Kill(); killErr == nil {
		_ = server.Wait() // it has no client left
	}
	return err
}

func connect(from, to *exec.Cmd) error {
	output, outputErr := from.StdoutPipe()
	input, inputErr := to.StdinPipe()
	if err := errors.Join(outputErr, inputErr); err != nil {
		return err
	}
	go relay(input, output)
	return nil
}

// relay is one direction of the link. Packets go onto the wire one after the
// other, and arrive half a round trip after their last byte.
func relay(to io.WriteCloser, from io.Reader) {
	type packet struct {
		data    []byte
		arrival time.Time
	}
	wire := make(chan packet, 256)
	go func() {
		defer close(wire)
		for sent := time.Now(); ; {
			data := make([]byte, packetSize)
			n, err := from.Read(data)
			if err != nil {
				return
			}
			if now := time.Now(); now.After(sent) {
				sent = now
			}
			sent = sent.Add(time.Duration(n) * time.Second / bytesPerSecond)
			wire <- packet{data[:n], sent.Add(roundTrip / 2)}
		}
	}()
	for p := range wire {
		// Go's own timers are up to a millisecond late.
		for wait := time.Until(p.arrival); wait > 0; wait = time.Until(p.arrival) {
			pause := unix.NsecToTimespec(int64(wait))
			_ = unix.Nanosleep(&pause, nil) // the loop covers an interruption
		}
		if _, err := to.Write(p.data); err != nil {
			break
		}
	}
	_ = to.Close() // the other end sees the link drop
}
