package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/gomodule/redigo/redis"
)

// await polls a task's state until it has ended, and prints it. It says on standard error which states it waits on.
func await(b *broker, id string) error {
	if id == "" {
		return errors.New("-id is required")
	}
	for seen := ""; ; time.Sleep(pause) {
		state := taskState{State: "no state"}
		if err := b.load(id, &state); err != nil && !errors.Is(err, redis.ErrNil) {
			return err
		}
		if state.hasEnded() {
			return printOutcome(state)
		}
		if state.State != seen {
			seen = state.State
			fmt.Fprintln(os.Stderr, "waiting:", seen)
		}
	}
}

// printOutcome takes each result through its Go type, so one that a client could not read is an error.
func printOutcome(state taskState) error {
	results := []map[string]any{}
	for _, stored := range state.Results {
		value, err := readValue(stored.Type, stored.Value)
		if err != nil {
			return fmt.Errorf("reading a result: %w", err)
		}
		typed := resultOf(value)
		results = append(results, map[string]any{"type": typed.Type, "value": typed.Value})
	}
	outcome := map[string]any{"id": state.TaskID, "state": state.State, "results": results, "error": state.Error}
	return json.NewEncoder(os.Stdout).Encode(outcome)
}

// printState shows what a client's GetState gives, which is a blank state if there is no key.
func printState(b *broker, id string) error {
	var state taskState
	if err := b.load(id, &state); err != nil && !errors.Is(err, redis.ErrNil) {
		return err
	}
	shown := map[string]any{"id": state.TaskID, "name": state.TaskName, "state": state.State, "createdAt": state.CreatedAt}
	return json.NewEncoder(os.Stdout).Encode(shown)
}
