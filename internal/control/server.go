package control

import (
	"context"
	"encoding/json"
	"strings"
	"sync"
	"syscall"
	"time"
)

// lease is how long a task outlives its client's last request.
const lease = time.Second

// stepLease is that of a Step and its body. A step cannot be cancelled or repeated, so its result waits for a client that a busy machine holds up.
const stepLease = 5 * time.Minute

func (c Command) lease() time.Duration {
	if c == Step {
		return stepLease
	}
	return lease
}

// Server is the daemon's end.
type Server struct {
	// Owner is the user who mounted. Only that user and root may ask the daemon to act.
	Owner uint32
	// Status returns JSON.
	Status func() ([]byte, error)
	// Prepare is called while the request for a node waits, and returns what its task is to run.
	Prepare func(node uint64, request Request) Work

	mu      sync.Mutex
	tasks   map[uint64]*task
	bodies  map[uint64]*body
	running sync.WaitGroup
}

// Work tells progress of the fraction that is done.
type Work func(ctx context.Context, progress func(fraction float64)) Result

type task struct {
	cancel context.CancelFunc
	expiry *time.Timer
	report report
}

// IsRequest reports whether an extended attribute's name is for Answer.
func IsRequest(name string) bool { return strings.HasPrefix(name, prefix) }

func (s *Server) mayAsk(uid uint32) bool { return uid == 0 || uid == s.Owner }

// Answer takes the name that the user uid has read on a node.
func (s *Server) Answer(name string, uid uint32, node uint64) ([]byte, error) {
	if name == statusName {
		return s.Status()
	} else if !s.mayAsk(uid) {
		return nil, syscall.EPERM
	}
	if text, ok := strings.CutPrefix(name, taskPrefix); ok {
		var p poll
		if json.Unmarshal([]byte(text), &p) != nil {
			return nil, syscall.EINVAL
		}
		return json.Marshal(s.poll(p, node))
	}
	// Programs that were built with the first release ask for these by name, and wait.
	if command := Command(strings.TrimPrefix(name, prefix)); command.isInFirstRelease() {
		if result := s.Prepare(node, Request{Command: command})(context.Background(), func(float64) {}); result.Errno != 0 {
			return nil, result.Errno
		}
		return nil, nil
	}
	return nil, syscall.ENOTSUP
}

func (s *Server) poll(p poll, node uint64) report {
	s.mu.Lock()
	defer s.mu.Unlock()
	t := s.tasks[p.ID]
	if t == nil {
		p.Body = s.takeBody(p.ID)
	}
	if t == nil && (p.Again || len(p.Body) != p.BodyLength) {
		return report{Result: &Result{Errno: syscall.ECANCELED}}
	} else if t == nil {
		// A remount or an unmount follows, and nothing that still waits for its turn may change a file after it.
		if p.Command == Commit {
			for _, other := range s.tasks {
				other.cancel()
			}
		}
		t = s.start(p.ID, s.Prepare(node, p.Request))
	}
	if p.Cancel {
		t.cancel()
	}
	if t.expiry.Reset(p.Command.lease()); t.report.Result != nil {
		s.forget(p.ID, t)
	}
	return t.report
}

// start and forget are called under mu.
func (s *Server) start(id uint64, work Work) *task {
	ctx, cancel := context.WithCancel(context.Background())
	t := &task{cancel: cancel}
	locked := func(use func()) {
		s.mu.Lock()
		defer s.mu.Unlock()
		use()
	}
	t.expiry = time.AfterFunc(lease, func() { locked(func() { s.forget(id, t) }) })
	if s.tasks == nil {
		s.tasks = map[uint64]*task{}
	}
	s.tasks[id] = t
	s.running.Go(func() {
		result := work(ctx, func(fraction float64) { locked(func() { t.report.Progress = fraction }) })
		locked(func() { t.report.Result = &result })
	})
	return t
}

func (s *Server) forget(id uint64, t *task) {
	t.cancel()
	t.expiry.Stop()
	if s.tasks[id] == t {
		delete(s.tasks, id)
	}
}

// Close comes after the last request. It cancels the tasks, and waits for them.
func (s *Server) Close() {
	s.mu.Lock()
	for id, t := range s.tasks {
		s.forget(id, t)
	}
	s.mu.Unlock()
	s.running.Wait()
}
