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
type request struct {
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
	switch {
	case r.Task != nil:
		return b.sendChain([]step{*r.Task})
	case len(r.Chain) > 0:
		return b.sendChain(r.Chain)
	case len(r.Group) > 0:
		return b.sendGroup(r.Group, nil)
	case len(r.Chord) > 0 && r.Callback != nil:
		return b.sendGroup(r.Chord, r.Callback)
	case r.Delayed != nil && r.InMs > 0:
		return b.sendDelayed(*r.Delayed, max(r.Count, 1), time.Duration(r.InMs)*time.Millisecond)
	}
	return sent{}, errors.New("-request needs task, chain, group, chord with callback, or delayed with inMs")
}

func (b *broker) sendChain(steps []step) (sent, error) {
	all := signatures(steps)
	for index, next := range all[1:] {
		all[index].OnSuccess = append(all[index].OnSuccess, next)
	}
	return sent{IDs: idsOf(all)}, b.send(all[0])
}

// sendGroup stores the group's record and every member's state before any member can run.
func (b *broker) sendGroup(steps []step, callbackStep *step) (sent, error) {
	members := signatures(steps)
	ids := sent{IDs: idsOf(members), GroupID: newID("group")}
	var callback *signature
	if callbackStep != nil {
		callback = callbackStep.signature("chord")
		callback.Code, ids.CallbackID = "", callback.ID
	}
	record := groupRecord{GroupID: ids.GroupID, TaskIDs: ids.IDs, CreatedAt: time.Now().UTC()}
	if err := b.store(ids.GroupID, &record); err != nil {
		return ids, err
	}
	for index, member := range members {
		member.GroupID, member.GroupTaskCount, member.ChordCallback = ids.GroupID, len(members), callback
		member.Code = cmp.Or(steps[index].Code, ids.CallbackID, ids.GroupID)
		if err := b.setState(member, taskState{State: pending}); err != nil {
			return ids, err
		}
	}
	for _, member := range members {
		if err := b.publish(member); err != nil {
			return ids, err
		}
	}
	return ids, nil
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
