package main

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"reflect"
	"strconv"
)

// supportedTypes holds every type that may cross the wire, by its name there.
var supportedTypes = func() map[string]reflect.Type {
	types := map[string]reflect.Type{"[]byte": reflect.TypeOf([]byte{})}
	for _, sample := range []any{
		false, "", float32(0), float64(0),
		int(0), int8(0), int16(0), int32(0), int64(0),
		uint(0), uint8(0), uint16(0), uint32(0), uint64(0),
	} {
		scalar := reflect.TypeOf(sample)
		types[scalar.String()] = scalar
		types["[]"+scalar.String()] = reflect.SliceOf(scalar)
	}
	return types
}()

// readValue turns decoded JSON into a value of the named type.
func readValue(typeName string, raw any) (reflect.Value, error) {
	kind, ok := supportedTypes[typeName]
	if !ok {
		return reflect.Value{}, fmt.Errorf("type %q is not supported", typeName)
	}
	value := reflect.New(kind).Elem()
	if kind.Kind() == reflect.Slice {
		return value, fillSlice(value, raw)
	}
	return value, fillScalar(value, raw)
}

func fillSlice(into reflect.Value, raw any) error {
	if text, ok := raw.(string); ok && into.Type().Elem().Kind() == reflect.Uint8 {
		data, err := base64.StdEncoding.DecodeString(text)
		into.SetBytes(data)
		return err
	}
	items, ok := raw.([]any)
	if !ok && raw != nil {
		return mismatch(into, raw)
	}
	into.Set(reflect.MakeSlice(into.Type(), len(items), len(items)))
	for index, item := range items {
		if err := fillScalar(into.Index(index), item); err != nil {
			return err
		}
	}
	return nil
}

// fillScalar reads numbers at 64 bits. One that is too wide for a narrower type wraps without an error.
func fillScalar(into reflect.Value, raw any) error {
	number, isNumber := raw.(json.Number)
	switch {
	case isNumber && into.CanInt():
		n, err := number.Int64()
		into.SetInt(n)
		return err
	case isNumber && into.CanUint() && dialect == vecna:
		// Vecna reads a signed number and keeps its bits.
		n, err := number.Int64()
		into.SetUint(uint64(n))
		return err
	case isNumber && into.CanUint():
		n, err := strconv.ParseUint(number.String(), 10, 64)
		into.SetUint(n)
		return err
	case isNumber && into.CanFloat():
		n, err := number.Float64()
		into.SetFloat(n)
		return err
	case reflect.TypeOf(raw) == into.Type():
		into.Set(reflect.ValueOf(raw))
		return nil
	}
	return mismatch(into, raw)
}

func mismatch(into reflect.Value, raw any) error {
	return fmt.Errorf("%v (%T) does not convert to %s", raw, raw, into.Type())
}

func resultOf(value reflect.Value) result {
	return result{Type: value.Type().String(), Value: value.Interface()}
}
