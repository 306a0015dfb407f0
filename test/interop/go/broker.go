package main

import (
	"cmp"
	"encoding/json"
	"time"

	"github.com/gomodule/redigo/redis"
)

const recordLifetimeSeconds = 3600

// A broker is one Redis, which also serves as result backend and lock.
type broker struct {
	pool  *redis.Pool
	queue string
}

func connect(address, queue string) (*broker, error) {
	pool := &redis.Pool{
		MaxIdle: 32,
		Dial:    func() (redis.Conn, error) { return redis.Dial("tcp", address) },
		// A test may restart its Redis.
		TestOnBorrow: func(conn redis.Conn, _ time.Time) error {
			_, err := conn.Do("PING")
			return err
		},
	}
	b := &broker{pool, queue}
	return b, b.exec("PING")
}

func (b *broker) do(command string, args ...any) (any, error) {
	conn := b.pool.Get()
	defer conn.Close()
	return conn.Do(command, args...)
}

func (b *broker) exec(command string, args ...any) error {
	_, err := b.do(command, args...)
	return err
}

// pop waits for an item for as long as it takes.
func (b *broker) pop(list string) ([]byte, error) {
	reply, err := redis.ByteSlices(b.do("BLPOP", list, 0))
	if err != nil {
		return nil, err
	}
	return reply[1], nil
}

func (b *broker) store(key string, record any) error {
	text, err := json.Marshal(record)
	if err != nil {
		return err
	}
	return b.exec("SET", key, text, "EX", recordLifetimeSeconds)
}

// load returns redis.ErrNil if there is no such key.
func (b *broker) load(key string, record any) error {
	text, err := redis.Bytes(b.do("GET", key))
	if err != nil {
		return err
	}
	return decode(text, record)
}

// send gives a task an id if it has none, marks it as pending and publishes it.
func (b *broker) send(s *signature) error {
	if s.ID == "" {
		s.ID = newID("task")
	}
	s.Code = cmp.Or(s.Code, s.ID)
	if err := b.setState(s, taskState{State: pending}); err != nil {
		return err
	}
	return b.publish(s)
}

// publish pushes a task to its queue, or parks it if its ETA is yet to come.
func (b *broker) publish(s *signature) error {
	if s.RoutingKey == "" {
		s.RoutingKey = b.queue
	}
	text, err := json.Marshal(s)
	if err != nil {
		return err
	}
	if s.ETA != nil && s.ETA.After(time.Now()) {
		return b.park(s, text)
	}
	return b.exec("RPUSH", s.RoutingKey, text)
}
