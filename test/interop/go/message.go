package main

import (
	"encoding/json"
	"time"
)

// A signature is one message: a task, with whatever is to follow it.
type signature vecnaSignature

type vecnaSignature struct {
	ID                          string
	Name                        string
	RoutingKey                  string
	ETA                         *time.Time
	GroupID                     string
	GroupTaskCount              int
	Args                        []argument
	Headers                     map[string]any
	Priority                    uint8
	Immutable                   bool
	RetryCount                  int
	RetryTimeout                int
	OnSuccess                   []*signature
	OnError                     []*signature
	ChordCallback               *signature
	BrokerMessageGroupId        string `json:"-"`
	SQSReceiptHandle            string `json:"-"`
	StopTaskDeletionOnError     bool   `json:"-"`
	IgnoreWhenTaskNotRegistered bool
	Spec                        string
	Code                        string
}

type machinerySignature struct {
	ID                          string `json:"UUID"`
	Name                        string
	RoutingKey                  string
	ETA                         *time.Time
	GroupID                     string `json:"GroupUUID"`
	GroupTaskCount              int
	Args                        []argument
	Headers                     map[string]any
	Priority                    uint8
	Immutable                   bool
	RetryCount                  int
	RetryTimeout                int
	OnSuccess                   []*signature
	OnError                     []*signature
	ChordCallback               *signature
	BrokerMessageGroupId        string
	SQSReceiptHandle            string
	StopTaskDeletionOnError     bool
	IgnoreWhenTaskNotRegistered bool
	Spec                        string `json:"-"`
	Code                        string `json:"-"`
}

func (s *signature) view() any                       { return inDialect((*vecnaSignature)(s), (*machinerySignature)(s)) }
func (s *signature) MarshalJSON() ([]byte, error)    { return json.Marshal(s.view()) }
func (s *signature) UnmarshalJSON(text []byte) error { return decode(text, s.view()) }

// An argument is read in any letter case, so only writing it depends on the dialect.
type argument machineryArgument

type vecnaArgument struct {
	Name  string `json:"name"`
	Type  string `json:"type"`
	Value any    `json:"value"`
}

type machineryArgument struct {
	Name  string
	Type  string
	Value any
}

func (a argument) MarshalJSON() ([]byte, error) {
	return json.Marshal(inDialect(vecnaArgument(a), machineryArgument(a)))
}

type result struct {
	Type  string
	Value any
}

func (s *signature) appendResults(results []result) {
	for _, r := range results {
		s.Args = append(s.Args, argument{Type: r.Type, Value: r.Value})
	}
}
