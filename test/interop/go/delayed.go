package main

import (
	"log"
	"time"

	"github.com/gomodule/redigo/redis"
)

const (
	delayedKey      = "delayed_tasks"
	delayedCacheKey = "delayed_tasks_cache"
	delayedPeriod   = 500 * time.Millisecond
)

func (b *broker) park(s *signature, text []byte) error {
	// The cache comes first, so that a poller cannot move the message and leave its entry behind.
	if dialect == vecna {
		if err := b.exec("HSET", delayedCacheKey, s.ID, text); err != nil {
			return err
		}
	}
	return b.exec("ZADD", delayedKey, s.ETA.UnixNano(), text)
}

// pollDelayed moves one due message a period, however many are due.
func (b *broker) pollDelayed() {
	for {
		time.Sleep(delayedPeriod)
		if err := b.moveOneDue(); err != nil {
			log.Print("polling delayed tasks: ", err)
		}
	}
}

func (b *broker) moveOneDue() error {
	conn := b.pool.Get()
	defer conn.Close()
	if _, err := conn.Do("WATCH", delayedKey); err != nil {
		return err
	}
	due, err := redis.ByteSlices(conn.Do("ZRANGEBYSCORE", delayedKey, 0, time.Now().UnixNano(), "LIMIT", 0, 1))
	if err != nil || len(due) == 0 {
		return err
	}
	s := readMessage(due[0])
	if s.RoutingKey == "" {
		s.RoutingKey = b.queue
	}
	conn.Send("MULTI")
	conn.Send("ZREM", delayedKey, due[0])
	if dialect == vecna {
		conn.Send("HDEL", delayedCacheKey, s.ID)
	}
	conn.Send("RPUSH", s.RoutingKey, due[0])
	// If the set has changed meanwhile, this does nothing, and the next period tries again.
	_, err = conn.Do("EXEC")
	return err
}
