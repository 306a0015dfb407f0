package main

import (
	"encoding/json"
	"time"
)

const (
	pending  = "PENDING"
	received = "RECEIVED"
	started  = "STARTED"
	retry    = "RETRY"
	success  = "SUCCESS"
	failure  = "FAILURE"
	canceled = "CANCELED"
)

// A taskState is stored at the task's bare id.
type taskState vecnaState

type vecnaState struct {
	TaskID    string
	TaskName  string
	State     string
	Results   []result
	Error     string
	CreatedAt time.Time
	TTL       int64
}

type machineryState struct {
	TaskID    string `json:"TaskUUID"`
	TaskName  string
	State     string
	Results   []result
	Error     string
	CreatedAt time.Time
	TTL       int64
}

func (s *taskState) view() any                       { return inDialect((*vecnaState)(s), (*machineryState)(s)) }
func (s *taskState) MarshalJSON() ([]byte, error)    { return json.Marshal(s.view()) }
func (s *taskState) UnmarshalJSON(text []byte) error { return decode(text, s.view()) }

func (s *taskState) hasEnded() bool {
	return s.State == success || s.State == failure || (dialect == vecna && s.State == canceled)
}

// setState takes the name and the time of creation from the state before, so only a producer's PENDING can supply them.
// A message in the other dialect has no id here, and its state goes under the empty key.
func (b *broker) setState(of *signature, state taskState) error {
	state.TaskID = of.ID
	var before taskState
	if state.State == pending {
		state.TaskName, state.CreatedAt = of.Name, time.Now().UTC()
	} else if b.load(of.ID, &before) == nil {
		state.TaskName, state.CreatedAt = before.TaskName, before.CreatedAt
	}
	return b.store(of.ID, &state)
}
