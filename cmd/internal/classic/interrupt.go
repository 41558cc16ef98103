package classic

import (
	"os"
	"os/signal"
	"syscall"
	"time"
)

// onInterrupt arranges that a signal to stop runs cleanUp and then kills the
// process as usual, so that a shell sees why it ended. The returned function
// undoes that, and does not return to report errors that cleanUp has caused.
func onInterrupt(cleanUp func()) (undo func()) {
	signals := make(chan os.Signal, 1)
	for _, stop := range []os.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP} {
		if !signal.Ignored(stop) {
			signal.Notify(signals, stop)
		}
	}
	finished := make(chan struct{})
	go func() {
		defer close(finished)
		if received, ok := (<-signals).(syscall.Signal); ok {
			signal.Stop(signals) // a second one need not wait for cleanUp
			cleanUp()
			if syscall.Kill(os.Getpid(), received) == nil {
				time.Sleep(time.Second) // another thread may be the one to take it
			}
		}
	}()
	return func() {
		signal.Stop(signals)
		close(signals)
		<-finished
	}
}
