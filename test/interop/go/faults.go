package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"time"
)

// faultStep is the task of the fault suite, as test/faults/tasks.js has it for Node. It writes what it was given to
// the suite's journal, which is a file, so that no fault of Redis can hide that it ran.
func faultStep(ctx context.Context, label string, version, fails int64, inputs ...string) (string, error) {
	s := signatureOf(ctx)
	attempt, err := strconv.ParseInt(fmt.Sprint(s.Headers["carillon_attempt"]), 10, 64)
	if err != nil {
		return "", err
	}
	due, err := time.Parse(time.RFC3339, fmt.Sprint(s.Headers["carillon_scheduled_at"]))
	if err != nil {
		return "", err
	}
	line, err := json.Marshal([]any{"handled", map[string]any{
		"id": s.ID, "attempt": attempt, "code": s.Headers["carillon_code"], "due": due.UnixMilli(),
		"label": label, "version": version, "inputs": append([]string{}, inputs...),
		"worker": os.Getenv("FAULTS_ID"), "at": time.Now().UnixMilli(),
	}})
	if err != nil {
		return "", err
	}
	journal, err := os.OpenFile(os.Getenv("FAULTS_JOURNAL"), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return "", err
	}
	defer journal.Close()
	if _, err := journal.Write(append(line, '\n')); err != nil {
		return "", err
	}
	// Long enough that a worker has some in hand when a fault strikes.
	time.Sleep(20 * time.Millisecond)
	if attempt <= fails {
		return "", fmt.Errorf("attempt %d fails as planned", attempt)
	}
	return label, nil
}
