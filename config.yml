# Settings for `npm start`. docs/configuration.md lists them all.

# With no broker, `serve` runs a local Redis and keeps its data in ./.carillon.
# broker: redis://localhost:6379

# vecna, machinery or celery for those workers, or node if all your workers are in Node.
# The example handlers take earlier results among their arguments, as on vecna.
protocol: vecna
default_queue: vecna_tasks
timezone: UTC
log_format: pretty

# How long ended runs are kept, and how long failed runs are.
# results_expire_in: 1h
# failures_expire_in: 7d

# The handlers are in examples/tasks.mjs.
schedules:
  - code: greeting
    every: 3s
    run: { task: greet, args: [world] }

  - code: example-chain
    cron: "*/5 * * * * *"
    run:
      chain:
        - { task: add, args: [1, 1] }
        - { task: add, args: [5, 5] }
        - { task: multiply, args: [4] }

  - code: example-chord
    cron: "2/5 * * * * *"
    run:
      chord:
        - { task: add, args: [1, 1] }
        - { task: add, args: [5, 5] }
      callback: { task: multiply }
