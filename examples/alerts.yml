# Example alert rules. Every replica reports the figures of the whole store, so those are taken with max().
groups:
  - name: carillon
    rules:
      - alert: CarillonHasNoLeader
        expr: max(carillon_shards_without_leader) > 0 or absent(carillon_leader)
        for: 30s
        labels: { severity: critical }
        annotations: { summary: Nothing is being sent. Start a scheduler. }
      - alert: CarillonCannotReachRedis
        expr: carillon_redis_up == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} gets no answer from Redis." }
      - alert: CarillonIsLate
        expr: max(carillon_backlog_age_seconds) > 30 or histogram_quantile(0.99, sum by (le) (rate(carillon_lateness_seconds_bucket[5m]))) > 5
        for: 5m
        labels: { severity: warning }
        annotations: { summary: Runs start late. }
      - alert: CarillonMissedRuns
        expr: sum(increase(carillon_runs_skipped_total{reason="missed"}[15m])) > 0
        labels: { severity: warning }
        annotations: { summary: Occurrences were missed and not sent. }
      - alert: CarillonRunsFail
        expr: sum(rate(carillon_runs_ended_total{state="failure"}[15m])) / sum(rate(carillon_runs_ended_total[15m])) > 0.1
        for: 15m
        labels: { severity: warning }
        annotations: { summary: More than a tenth of runs fail. }
      - alert: CarillonQueueIsDeep
        expr: max by (queue) (min_over_time(carillon_queue_depth[15m])) > 1000
        labels: { severity: warning }
        annotations: { summary: "The workers of {{ $labels.queue }} do not keep up." }
      - alert: CarillonHasSetItemsAside
        expr: max(carillon_set_aside) > 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: 'Something could not be used. See "carillon status".' }
