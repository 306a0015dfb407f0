package main

import (
	"errors"
	"fmt"
	"log"
	"reflect"
	"time"
)

// pause keeps a loop that gets nowhere from taking a whole core.
const pause = 10 * time.Millisecond

type worker struct {
	*broker
	tasks map[string]any
}

// work consumes until the process is ended, and then loses what it holds. That is up to twice its concurrency plus two
// messages: those that run, as many in a buffer, one that waits for a slot and one that waits for room in the buffer.
func work(b *broker, concurrency int) error {
	if concurrency < 1 {
		return errors.New("-concurrency must be at least 1")
	}
	w := worker{b, testTasks(b)}
	prefetched := make(chan []byte, concurrency)
	go w.prefetch(prefetched)
	go b.pollDelayed()
	log.Printf("in place of a %s worker, on %s", dialect, b.queue)
	fmt.Println("ready")
	busy := make(chan bool, concurrency)
	for text := range prefetched {
		busy <- true
		go func() {
			defer func() { <-busy }()
			if err := w.handle(text); err != nil {
				log.Print(err)
			}
		}()
	}
	return nil
}

func (w worker) prefetch(into chan<- []byte) {
	for {
		if text, err := w.pop(w.queue); err == nil {
			into <- text
		} else {
			log.Print(err)
			time.Sleep(10 * pause)
		}
	}
}

func (w worker) handle(text []byte) error {
	s := readMessage(text)
	handler, isRegistered := w.tasks[s.Name]
	if !isRegistered {
		if s.IgnoreWhenTaskNotRegistered {
			return nil
		}
		// With no pause, so the message is nearly always in a worker's hands.
		return w.exec("RPUSH", w.queue, text)
	}
	if err := w.setState(s, taskState{State: received}); err != nil {
		return err
	}
	args := make([]reflect.Value, len(s.Args))
	for index, arg := range s.Args {
		var err error
		if args[index], err = readValue(arg.Type, arg.Value); err != nil {
			harmed(err, text)
		}
	}
	if err := w.setState(s, taskState{State: started}); err != nil {
		return err
	}

	defer w.repeat(s)
	results, err := call(handler, s, args)
	var later retryLater
	switch {
	case err == nil:
		return w.succeed(s, results)
	case errors.As(err, &later):
		return w.retryIn(s, time.Duration(later))
	case s.RetryCount > 0:
		s.RetryCount--
		s.RetryTimeout = fibonacciAbove(s.RetryTimeout)
		return w.retryIn(s, time.Duration(s.RetryTimeout)*time.Second)
	}
	return w.fail(s, err.Error())
}

func (w worker) succeed(s *signature, results []result) error {
	if err := w.setState(s, taskState{State: success, Results: results}); err != nil {
		return err
	}
	for _, next := range s.OnSuccess {
		if !s.Immutable {
			next.appendResults(results)
		}
		if err := w.send(next); err != nil {
			return err
		}
	}
	return w.finishChord(s)
}

func (w worker) fail(s *signature, text string) error {
	if err := w.setState(s, taskState{State: failure, Error: text}); err != nil {
		return err
	}
	for _, next := range s.OnError {
		next.Args = append([]argument{{Type: "string", Value: text}}, next.Args...)
		if err := w.send(next); err != nil {
			return err
		}
	}
	return w.finishChord(s)
}

func (w worker) retryIn(s *signature, wait time.Duration) error {
	if err := w.setState(s, taskState{State: retry}); err != nil {
		return err
	}
	eta := time.Now().UTC().Add(wait)
	s.ETA = &eta
	return w.publish(s)
}

func fibonacciAbove(n int) int {
	current, next := 1, 2
	for current <= n {
		current, next = next, current+next
	}
	return current
}
