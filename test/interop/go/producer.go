package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"
)

// A request names one of Task, Chain, Group, Chord (with Callback) and Delayed (with InMs, and Count if more than one).
// With Spec, any but the last is registered as one of Vecna's periodic workflows.
type request struct {
	Spec     string
	Task     *step
	Chain    []step
	Group    []step
	Chord    []step
	Callback *step
	Delayed  *step
	InMs     int64
	Count    int
}

type step struct {
	Name                        string
	Args                        []argument
	Queue                       string
	Headers                     map[string]any
	Immutable                   bool
	RetryCount                  int
	RetryTimeout                int
	OnSuccess                   []step
	OnError                     []step
	IgnoreWhenTaskNotRegistered bool
	Code                        string
}

type sent struct {
	IDs        []string `json:"ids"`
	GroupID    string   `json:"groupId,omitempty"`
	CallbackID string   `json:"callbackId,omitempty"`
	Code       string   `json:"code,omitempty"`
}

func (s step) signature(idPrefix string) *signature {
	id := newID(idPrefix)
	if s.Headers == nil {
		s.Headers = map[string]any{}
	}
	return &signature{
		ID:                          id,
		Name:                        s.Name,
		RoutingKey:                  s.Queue,
		Args:                        s.Args,
		Headers:                     s.Headers,
		Immutable:                   s.Immutable,
		RetryCount:                  s.RetryCount,
		RetryTimeout:                s.RetryTimeout,
		OnSuccess:                   signatures(s.OnSuccess),
		OnError:                     signatures(s.OnError),
		IgnoreWhenTaskNotRegistered: s.IgnoreWhenTaskNotRegistered,
		Code:                        cmp.Or(s.Code, id),
	}
}

func signatures(steps []step) (all []*signature) {
	for _, s := range steps {
		all = append(all, s.signature("task"))
	}
	return all
}

func idsOf(all []*signature) (ids []string) {
	for _, s := range all {
		ids = append(ids, s.ID)
	}
	return ids
}

// produce sends what a request describes, and prints the ids.
func produce(b *broker, text string) error {
	var r request
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&r); err != nil {
		return fmt.Errorf("-request: %w", err)
	}
	ids, err := b.sendRequest(r)
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(ids)
}

func (b *broker) sendRequest(r request) (sent, error) {
	var flow workflow
	var ids sent
	switch {
	case r.Task != nil:
		flow, ids = chainOf([]step{*r.Task})
	case len(r.Chain) > 0:
		flow, ids = chainOf(r.Chain)
	case len(r.Group) > 0:
		flow, ids = groupOf(r.Group, nil)
	case len(r.Chord) > 0 && r.Callback != nil:
		flow, ids = groupOf(r.Chord, r.Callback)
	case r.Delayed != nil && r.InMs > 0:
		return b.sendDelayed(*r.Delayed, max(r.Count, 1), time.Duration(r.InMs)*time.Millisecond)
	default:
		return ids, errors.New("-request needs task, chain, group, chord with callback, or delayed with inMs")
	}
	if r.Spec == "" {
		return ids, b.sendWorkflow(flow)
	}
	ids.Code = flow[0].Code
	return ids, b.sendPeriodic(r.Spec, flow)
}

// A workflow is the messages that are sent at once: the head of a chain, or a group's members.
type workflow []*signature

func chainOf(steps []step) (workflow, sent) {
	all := signatures(steps)
	for index, next := range all[1:] {
		all[index].OnSuccess = append(all[index].OnSuccess, next)
	}
	return all[:1], sent{IDs: idsOf(all)}
}

// groupOf gives a chord's members the id of their callback as their code, whatever code they had.
func groupOf(steps []step, callbackStep *step) (workflow, sent) {
	members := signatures(steps)
	ids := sent{IDs: idsOf(members), GroupID: newID("group")}
	var callback *signature
	if callbackStep != nil {
		callback = callbackStep.signature("chord")
		callback.Code, ids.CallbackID = "", callback.ID
	}
	for _, member := range members {
		member.GroupID, member.GroupTaskCount, member.ChordCallback = ids.GroupID, len(members), callback
		member.Code = cmp.Or(ids.CallbackID, steps[0].Code, ids.GroupID)
	}
	return members, ids
}

// sendWorkflow stores a group's record and every member's state before any member can run.
func (b *broker) sendWorkflow(flow workflow) error {
	groupID := flow[0].GroupID
	if groupID == "" {
		return b.send(flow[0])
	}
	record := groupRecord{GroupID: groupID, TaskIDs: idsOf(flow), CreatedAt: time.Now().UTC()}
	if err := b.store(groupID, &record); err != nil {
		return err
	}
	for _, member := range flow {
		if err := b.setState(member, taskState{State: pending}); err != nil {
			return err
		}
	}
	for _, member := range flow {
		if err := b.publish(member); err != nil {
			return err
		}
	}
	return nil
}

func (b *broker) sendDelayed(s step, count int, wait time.Duration) (ids sent, _ error) {
	eta := time.Now().UTC().Add(wait)
	for range count {
		task := s.signature("task")
		task.ETA = &eta
		if err := b.send(task); err != nil {
			return ids, err
		}
		ids.IDs = append(ids.IDs, task.ID)
	}
	return ids, nil
}
