package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/gomodule/redigo/redis"
	"github.com/robfig/cron/v3"
)

// Unless it is configured, the hash of Vecna's periodic definitions has the empty string as its key.
const periodicKey = ""

type storedGroup struct {
	GroupID string
	Tasks   workflow
}

type storedChord struct {
	Group    *storedGroup
	Callback *signature
}

func (flow workflow) definition() any {
	group := &storedGroup{flow[0].GroupID, flow}
	switch {
	case group.GroupID == "":
		return flow[0]
	case flow[0].ChordCallback == nil:
		return group
	}
	return storedChord{group, flow[0].ChordCallback}
}

// sendPeriodic stores a definition, takes a lock that lasts until the next occurrence, and parks that occurrence.
func (b *broker) sendPeriodic(spec string, flow workflow) error {
	if dialect != vecna {
		return errors.New("only Vecna keeps periodic tasks in Redis")
	}
	series, err := cron.ParseStandard(spec)
	if err != nil {
		return err
	}
	for _, s := range flow {
		s.Spec = spec
	}
	text, err := json.Marshal(flow.definition())
	if err != nil {
		return err
	}
	if err := b.exec("HSET", periodicKey, flow[0].Code, text); err != nil {
		return err
	}
	next := series.Next(time.Now()).UTC()
	lock, lifetime := "vecna_lock_"+flow[0].Code+spec, max(time.Until(next).Milliseconds(), 1)
	if _, err := redis.String(b.do("SET", lock, next.UnixNano()-1, "NX", "PX", lifetime)); err != nil {
		return fmt.Errorf("failed to acquire lock: %w", err)
	}
	for _, s := range flow {
		s.ETA = &next
	}
	return b.sendWorkflow(flow)
}

// repeat parks the occurrence after one that has run, if its definition still stands. Each member of a group tries to,
// and the lock stops all but the first.
func (w worker) repeat(ran *signature) {
	if ran.Spec == "" {
		return
	}
	flow, err := w.loadPeriodic(ran)
	if err == nil {
		err = w.sendPeriodic(ran.Spec, flow)
	}
	if err != nil {
		log.Printf("not repeating %s: %v", ran.Code, err)
	}
}

// loadPeriodic reads the definition that a message came from, and gives it new ids.
func (b *broker) loadPeriodic(ran *signature) (workflow, error) {
	text, err := redis.Bytes(b.do("HGET", periodicKey, ran.Code))
	if err != nil {
		return nil, err
	}
	group, groupID := new(storedGroup), newID("group")
	switch {
	case ran.GroupID == "":
		group.Tasks, groupID = workflow{new(signature)}, ""
		err = decode(text, group.Tasks[0])
	case ran.ChordCallback == nil:
		err = decode(text, group)
	default:
		err = decode(text, &storedChord{Group: group})
	}
	for _, s := range group.Tasks {
		s.ID, s.GroupID = newID("task"), groupID
	}
	return group.Tasks, err
}
