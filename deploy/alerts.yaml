# Prometheus rules, for a scrape job that is called replan. What to do about each is in docs/operations.md.
groups:
  - name: replan
    rules:
      - alert: ReplanDown
        expr: up{job="replan"} == 0 or absent(up{job="replan"})
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "replan does not answer. Events wait at the broker." }
      - alert: ReplanRestarting
        expr: changes(process_start_time_seconds{job="replan"}[30m]) > 3
        labels: { severity: critical }
        annotations: { summary: "replan keeps starting again. The end of each run's log says why." }
      - alert: ReplanBrokerAway
        expr: replan_broker_connected == 0
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "replan is not connected to its broker. /readyz says why." }
      - alert: ReplanStoreUnavailable
        expr: replan_store_writable == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "replan cannot write its store, and takes no events. Is the disk full?" }
      - alert: ReplanNotReady
        expr: replan_ready == 0 and replan_broker_connected == 1 and replan_store_writable == 1
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "Events do not reach replan, or its messages do not arrive. /readyz says why." }
      - alert: ReplanMemoryFilling
        expr: replan_memory_needed_bytes > 0.7 * replan_memory_limit_bytes
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "replan will soon refuse new orders for lack of memory." }
      - alert: ReplanPlanBehind
        expr: replan_unsettled_seconds > 300
        labels: { severity: critical }
        annotations: { summary: "No settled plan of {{ $labels.shop }} covers its latest events." }
      - alert: ReplanOutboxStuck
        expr: replan_outbox_messages > 1000
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "The broker does not confirm replan's messages." }
      - alert: ReplanErrors
        expr: increase(replan_alerts_total{severity="error"}[15m]) > 0
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.shop }} has raised an error. See its alerts topic, or the log." }
      - alert: ReplanRejectingEvents
        expr: increase(replan_events_total{status="rejected"}[15m]) > 5
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.shop }} rejects events. `replan rejected` lists them." }
      - alert: ReplanEventsParked
        expr: replan_parked_events > 0
        for: 1d
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.shop }} has reports about orders that it has not heard of." }
      - alert: ReplanConfigRejected
        expr: replan_config_loaded == 0
        labels: { severity: warning }
        annotations: { summary: "The config on disk is not in force, and the next start may fail. Run `replan check`." }
