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

func (b *broker) setState(of *signature, state taskState) error {
	state.TaskID, state.TaskName, state.CreatedAt = of.ID, of.Name, time.Now().UTC()
	return b.store(of.ID, &state)
}
