// Standin is a STAND-IN for the workers, producers and clients of Vecna and machinery v2. It holds none of their code.
// It imitates what they do on Redis, their bad habits included, and shares nothing with Carillon's encoder. The suite
// can run another program in its place, if that has these commands and the tasks of tasks.go:
//
//	standin worker -dialect vecna|machinery -redis host:port [-queue q] [-concurrency n]
//	standin send   -dialect vecna|machinery -redis host:port [-queue q] -request JSON
//	standin get    -dialect vecna|machinery -redis host:port -id ID
//	standin state  -dialect vecna|machinery -redis host:port -id ID
//
// Known differences: it exits where a real worker would be harmed and carry on, and it has no cancellation, no
// graceful shutdown and no configuration beyond its flags.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
)

func main() {
	log.SetFlags(0)
	log.SetPrefix("stand-in: ")
	if len(os.Args) < 2 {
		log.Fatal("give a command: worker, send, get or state")
	}
	if err := run(os.Args[1], os.Args[2:]); err != nil {
		log.Fatal(err)
	}
}

func run(command string, args []string) error {
	flags := flag.NewFlagSet("the stand-in's "+command, flag.ExitOnError)
	name := flags.String("dialect", "", "the library to stand in for: vecna or machinery")
	address := flags.String("redis", "", "host:port of Redis (required)")
	queue := flags.String("queue", "", "the default queue, in place of the dialect's")

	var act func(*broker) error
	switch command {
	case "worker":
		concurrency := flags.Int("concurrency", 4, "how many tasks run at once")
		act = func(b *broker) error { return work(b, *concurrency) }
	case "send":
		request := flags.String("request", "", "what to send, as JSON")
		act = func(b *broker) error { return produce(b, *request) }
	case "get":
		id := flags.String("id", "", "the task to wait for")
		act = func(b *broker) error { return await(b, *id) }
	case "state":
		id := flags.String("id", "", "the task to look at")
		act = func(b *broker) error { return printState(b, *id) }
	default:
		return fmt.Errorf("unknown command %q: use worker, send, get or state", command)
	}
	flags.Parse(args)

	if dialect = dialectName(*name); dialect != vecna && dialect != machinery {
		return errors.New("-dialect must be vecna or machinery")
	}
	if *address == "" {
		return errors.New("-redis is required")
	}
	if *queue == "" {
		*queue = *name + "_tasks"
	}
	b, err := connect(*address, *queue)
	if err != nil {
		return err
	}
	return act(b)
}
