package main

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
)

type dialectName string

const (
	vecna     dialectName = "vecna"
	machinery dialectName = "machinery"
)

// dialect is set once, at start. It is global because encoding/json hands its hooks no context.
var dialect dialectName

// inDialect picks one of two views of a record. The views differ only in their tags, so each dialect is blind to the
// other's field names, as the libraries are.
func inDialect(forVecna, forMachinery any) any {
	if dialect == vecna {
		return forVecna
	}
	return forMachinery
}

// decode keeps numbers as their digits.
func decode(text []byte, into any) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	return decoder.Decode(into)
}

func newID(prefix string) string {
	var b [16]byte
	if _, err := rand.Read(b[:]); err != nil {
		panic(err)
	}
	if dialect == vecna {
		return prefix + "_" + base64.RawURLEncoding.EncodeToString(b[:])[:21]
	}
	return fmt.Sprintf("%s_%x-%x-%x-%x-%x", prefix, b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}
