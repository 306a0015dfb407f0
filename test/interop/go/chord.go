package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/gomodule/redigo/redis"
)

const (
	chordLockKey          = "TriggerChordMutex"
	chordLockMilliseconds = 8000
	unlockScript          = `if redis.call("GET", KEYS[1]) == ARGV[1] then redis.call("DEL", KEYS[1]) end`
)

// A groupRecord is stored at the group's bare id.
type groupRecord vecnaGroup

type vecnaGroup struct {
	GroupID        string
	TaskIDs        []string
	ChordTriggered bool
	Lock           bool
	CreatedAt      time.Time
	TTL            int64
}

type machineryGroup struct {
	GroupID        string   `json:"GroupUUID"`
	TaskIDs        []string `json:"TaskUUIDs"`
	ChordTriggered bool
	Lock           bool
	CreatedAt      time.Time
	TTL            int64
}

func (g *groupRecord) view() any                       { return inDialect((*vecnaGroup)(g), (*machineryGroup)(g)) }
func (g *groupRecord) MarshalJSON() ([]byte, error)    { return json.Marshal(g.view()) }
func (g *groupRecord) UnmarshalJSON(text []byte) error { return decode(text, g.view()) }

// finishChord sends the callback of a member's chord if all members have succeeded and nobody else has sent it.
func (b *broker) finishChord(member *signature) error {
	callback := member.ChordCallback
	if member.GroupID == "" || callback == nil {
		return nil
	}
	var group groupRecord
	if err := b.load(member.GroupID, &group); err != nil {
		return fmt.Errorf("reading group %s: %w", member.GroupID, err)
	}
	var results []result
	allSucceeded := true
	for _, id := range group.TaskIDs {
		var state taskState
		if err := b.load(id, &state); err != nil {
			return fmt.Errorf("reading member %s: %w", id, err)
		}
		if !state.hasEnded() {
			return nil
		}
		allSucceeded = allSucceeded && state.State == success
		results = append(results, state.Results...)
	}
	if isFirst, err := b.trigger(member.GroupID); err != nil || !isFirst || !allSucceeded {
		return err
	}
	if !callback.Immutable {
		callback.appendResults(results)
	}
	return b.send(callback)
}

// trigger sets ChordTriggered, and says whether it was unset until now.
func (b *broker) trigger(groupID string) (bool, error) {
	token := newID("lock")
	for {
		_, err := redis.String(b.do("SET", chordLockKey, token, "NX", "PX", chordLockMilliseconds))
		if err == nil {
			break
		}
		if !errors.Is(err, redis.ErrNil) {
			return false, err
		}
		time.Sleep(pause)
	}
	defer b.exec("EVAL", unlockScript, 1, chordLockKey, token)

	var group groupRecord
	if err := b.load(groupID, &group); err != nil || group.ChordTriggered {
		return false, err
	}
	group.ChordTriggered = true
	return true, b.store(groupID, &group)
}
