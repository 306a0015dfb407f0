"""Uses the client that openapi-python-client writes, and prints what the service answers.

Its arguments are the service's address, its token and a code.
"""

import json
import sys

from carillon_client import AuthenticatedClient, Client
from carillon_client.api.overview import get_status
from carillon_client.api.runs import get_schedules_code_result
from carillon_client.api.schedules import delete_schedules_code, get_schedules, get_schedules_code, put_schedules_code
from carillon_client.models import Chain, Missed, Schedule, Task
from carillon_client.types import UNSET

address, token, code = sys.argv[1:]
client = AuthenticatedClient(address, token=token)

run = Chain([Task("add", args=[2, 3]), Task("multiply", args=[4])])
schedule = Schedule(every="1s", missed=Missed.ALL, run=run)
registered = put_schedules_code.sync(code, client=client, body=schedule)
print("registered:", registered.code, registered.action)

result = get_schedules_code_result.sync(code, client=client, timeout="5m")
print("result:", result.state, result.result)

stored = get_schedules_code.sync(code, client=client)
first = stored.run.chain[0]
print("stored:", stored.every, stored.missed, first.task, *first.args)

page = get_schedules.sync(client=client, prefix=code, brief=True)
print("listed:", page.schedules[0].code, json.dumps(page.schedules[0].run is UNSET))

print("canceled:", json.dumps(delete_schedules_code.sync(code, client=client).found))
print("afterwards:", get_schedules_code.sync(code, client=client).code)

schedule.every = "often"
problem = put_schedules_code.sync(code, client=client, body=schedule)
print("invalid:", problem.status, problem.problems[0].field)

print("no token:", get_status.sync(client=Client(address)).code)
