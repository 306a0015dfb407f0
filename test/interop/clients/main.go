// Uses the client that oapi-codegen writes to ./carillon, and prints what the service answers.
// Its arguments are the service's address, its token and a code.
package main

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"os"

	"example/carillon"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func task(name string, args ...any) (workflow carillon.Workflow) {
	check(workflow.FromTask(carillon.Task{Task: name, Args: args}))
	return workflow
}

func chain(steps ...carillon.Workflow) (workflow carillon.Workflow) {
	check(workflow.FromChain(carillon.Chain{Chain: steps}))
	return workflow
}

func main() {
	address, token, code := os.Args[1], os.Args[2], os.Args[3]
	ctx := context.Background()
	authorise := func(_ context.Context, request *http.Request) error {
		request.Header.Set("Authorization", "Bearer "+token)
		return nil
	}
	client := must(carillon.NewClientWithResponses(address, carillon.WithRequestEditorFn(authorise)))

	run := chain(task("add", 2, 3), task("multiply", 4))
	schedule := carillon.Schedule{Every: "1s", Missed: new(carillon.MissedAll), Run: run}
	registered := must(client.PutSchedulesCodeWithResponse(ctx, code, nil, schedule)).JSON200
	fmt.Println("registered:", registered.Code, *registered.Action)

	wait := &carillon.GetSchedulesCodeResultParams{Timeout: new("5m")}
	result := must(client.GetSchedulesCodeResultWithResponse(ctx, code, wait)).JSON200
	fmt.Println("result:", result.State, result.Result)

	stored := must(client.GetSchedulesCodeWithResponse(ctx, code)).JSON200
	first := must(must(stored.Run.AsChain()).Chain[0].AsTask())
	fmt.Println("stored:", *stored.Every, *stored.Missed, first.Task, first.Args[0], first.Args[1])

	filter := &carillon.GetSchedulesParams{Prefix: &code, Brief: new(true)}
	page := must(client.GetSchedulesWithResponse(ctx, filter)).JSON200
	fmt.Println("listed:", page.Schedules[0].Code, page.Schedules[0].Run == nil)

	fmt.Println("canceled:", must(client.DeleteSchedulesCodeWithResponse(ctx, code, nil)).JSON200.Found)
	fmt.Println("afterwards:", must(client.GetSchedulesCodeWithResponse(ctx, code)).ApplicationproblemJSONDefault.Code)

	schedule.Every = "often"
	problem := must(client.PutSchedulesCodeWithResponse(ctx, code, nil, schedule)).ApplicationproblemJSONDefault
	fmt.Println("invalid:", problem.Status, problem.Problems[0].Field)

	stranger := must(carillon.NewClientWithResponses(address))
	fmt.Println("no token:", must(stranger.GetStatusWithResponse(ctx)).ApplicationproblemJSONDefault.Code)
}
