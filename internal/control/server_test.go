package control

import (
	"context"
	"encoding/json"
	"errors"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

const owner, stranger = 1000, 1001

// newServer runs tasks that go on until they are cancelled, and counts them.
func newServer() (s *Server, started *int) {
	started = new(int)
	return &Server{
		Owner:  owner,
		Status: func() ([]byte, error) { return []byte("{}"), nil },
		Prepare: func(uint64, Request) Work {
			*started++
			return func(ctx context.Context, progress func(float64)) Result {
				progress(0.5)
				if ctx.Done() != nil {
					<-ctx.Done()
				}
				return Result{Errno: syscall.ECANCELED}
			}
		},
	}, started
}

func ask(t *testing.T, s *Server, p poll) (r report) {
	t.Helper()
	text, _ := json.Marshal(p)
	answer, err := s.Answer(taskPrefix+string(text), owner, 1)
	if err = errors.Join(err, json.Unmarshal(answer, &r)); err != nil {
		t.Fatal(err)
	}
	synctest.Wait()
	return r
}

func TestOnlyRootAndTheOwnerMayAskTheDaemonToAct(t *testing.T) {
	s, started := newServer()
	defer s.Close()
	for _, name := range []string{taskPrefix + `{"do":"commit"}`, prefix + "commit", prefix + "claim"} {
		before := *started
		if _, err := s.Answer(name, stranger, 1); !errors.Is(err, syscall.EPERM) || *started != before {
			t.Errorf("%s gave %v", name, err)
		}
		if _, err := s.Answer(name, 0, 1); errors.Is(err, syscall.EPERM) || *started == before {
			t.Errorf("%s gave root %v", name, err)
		}
	}
	if _, err := s.Answer(statusName, stranger, 1); err != nil {
		t.Error(err)
	}
}

func TestATaskRunsOnceForAsLongAsItsClientAsks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, started := newServer()
		ask(t, s, poll{ID: 7})
		for range 10 {
			time.Sleep(lease / 2)
			if r := ask(t, s, poll{ID: 7}); r.Result != nil || r.Progress != 0.5 || *started != 1 {
				t.Fatalf("%+v, after %d starts", r, *started)
			}
		}
		ask(t, s, poll{ID: 7, Cancel: true})
		if r := ask(t, s, poll{ID: 7}); r.Result == nil || r.Result.Errno != syscall.ECANCELED || len(s.tasks) > 0 {
			t.Errorf("after a cancellation: %+v", r)
		}
	})
}

func TestATaskEndsSoonAfterItsClient(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, _ := newServer()
		start := time.Now()
		ask(t, s, poll{ID: 7})
		if s.running.Wait(); time.Since(start) != lease {
			t.Errorf("it ran for %v", time.Since(start))
		}
		if r := ask(t, s, poll{ID: 7, Again: true}); r.Result == nil || r.Result.Errno != syscall.ECANCELED {
			t.Errorf("a client that comes back hears %+v", r)
		}
	})
}

func TestAStepWaitsForAClientThatIsHeldUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, started := newServer()
		defer s.Close()
		if err := s.Receive(bodyPrefix+"7", owner, []byte("step")); err != nil {
			t.Fatal(err)
		}
		for _, again := range []bool{false, true} {
			time.Sleep(time.Minute)
			if r := ask(t, s, poll{ID: 7, Request: Request{Command: Step}, BodyLength: 4, Again: again}); r.Result != nil || *started != 1 {
				t.Fatalf("%+v, after %d starts", r, *started)
			}
		}
	})
}

func TestTheLongestRequestFitsAName(t *testing.T) {
	text, _ := json.Marshal(poll{1<<64 - 1, Request{Rewrite, "lz78:classic", 1 << 20, "12.25%", [2]int64{-1 << 63, 999_999_999}, nil}, 0, true, true})
	if length := len(taskPrefix) + len(text); length > 255 {
		t.Errorf("it takes %d bytes", length)
	}
}

func FuzzAnswer(f *testing.F) {
	f.Add(`task {"id":1,"do":"rewrite","mtime":[1,2]}`)
	f.Add("commit")
	f.Fuzz(func(t *testing.T, name string) {
		s, started := newServer()
		defer s.Close()
		if _, _ = s.Answer(prefix+name, stranger, 1); *started > 0 {
			t.Error("a stranger started a task")
		}
		if answer, err := s.Answer(prefix+name, owner, 1); err == nil && !json.Valid(answer) {
			t.Errorf("the answer is %q", answer)
		}
	})
}
