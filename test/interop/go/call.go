package main

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"
)

// retryLater is the error by which a task asks to be run again, without using up a retry.
type retryLater time.Duration

func (r retryLater) Error() string { return fmt.Sprint("retry in ", time.Duration(r)) }

type signatureKey struct{}

func signatureOf(ctx context.Context) *signature { return ctx.Value(signatureKey{}).(*signature) }

// call runs a handler, whose last result is an error. Arguments that do not fit its parameters make reflect panic, so
// they fail the task as any other panic does.
func call(handler any, s *signature, args []reflect.Value) (results []result, err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case error, string:
			results, err = nil, fmt.Errorf("%v", cause)
		default:
			first := map[dialectName]string{vecna: "invoking", machinery: "Invoking"}[dialect]
			results, err = nil, errors.New(first+" task caused a panic")
		}
	}()
	function := reflect.ValueOf(handler)
	if kind := function.Type(); kind.NumIn() > 0 && kind.In(0) == reflect.TypeFor[context.Context]() {
		ctx := context.WithValue(context.Background(), signatureKey{}, s)
		args = append([]reflect.Value{reflect.ValueOf(ctx)}, args...)
	}
	returned := function.Call(args)
	last := len(returned) - 1
	if !returned[last].IsNil() {
		return nil, returned[last].Interface().(error)
	}
	for _, value := range returned[:last] {
		results = append(results, resultOf(value))
	}
	return results, nil
}
