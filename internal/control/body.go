package control

import (
	"strconv"
	"strings"
	"syscall"
	"time"
)

// body is what a client has sent for a task that it has yet to start.
type body struct {
	content []byte
	expiry  *time.Timer
}

// Receive takes the value that the user uid has set a name to, for which IsRequest.
func (s *Server) Receive(name string, uid uint32, piece []byte) error {
	id, err := strconv.ParseUint(strings.TrimPrefix(name, bodyPrefix), 10, 64)
	if !s.mayAsk(uid) {
		return syscall.EPERM
	} else if err != nil {
		return syscall.ENOTSUP
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	total := len(piece)
	for _, b := range s.bodies {
		total += len(b.content)
	}
	if total > MaxBody {
		return syscall.E2BIG
	}
	if s.bodies == nil {
		s.bodies = map[uint64]*body{}
	}
	if s.bodies[id] == nil {
		s.bodies[id] = &body{expiry: time.AfterFunc(stepLease, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.takeBody(id)
		})}
	}
	b := s.bodies[id]
	b.content = append(b.content, piece...)
	b.expiry.Reset(stepLease)
	return nil
}

// takeBody is called under mu.
func (s *Server) takeBody(id uint64) []byte {
	b := s.bodies[id]
	if b == nil {
		return nil
	}
	b.expiry.Stop()
	delete(s.bodies, id)
	return b.content
}
