package main

import (
	"fmt"
	"os"
	"slices"
)

// harmed ends the process. A real worker would carry on and lose later tasks, which a test could easily miss.
func harmed(why any, message []byte) {
	fmt.Printf("HARMED %v: %s\n", why, message)
	os.Exit(3)
}

// readMessage returns only if a real worker could take the message.
func readMessage(text []byte) *signature {
	s := new(signature)
	if err := decode(text, s); err != nil {
		harmed(err, text)
	}
	if slices.Contains(s.OnSuccess, nil) || slices.Contains(s.OnError, nil) {
		harmed("a callback is null", text)
	}
	return s
}
