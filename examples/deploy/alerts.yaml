# Prometheus rules over --metrics-file, for a run every 15 minutes with --metrics-label sync=repair.
groups:
  - name: factsync
    rules:
      # Covers every way of failing, and runs that no longer start.
      - alert: FactsyncStale
        expr: time() - factsync_last_success_timestamp_seconds{sync="repair"} > 3600
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: No run has succeeded for an hour, so revoked access may still be granted.

      - alert: FactsyncMetricsMissing
        expr: absent(factsync_last_run_timestamp_seconds{sync="repair"})
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: No factsync metrics are being scraped, so its other alerts cannot fire.

      - alert: FactsyncRefused
        expr: factsync_refused{sync="repair"} == 1
        labels:
          severity: warning
        annotations:
          summary: The guard or an assertion refused the plan. Nothing is synced until someone looks.

      - alert: FactsyncFactTypeUnread
        expr: factsync_fact_type_error{sync="repair"} == 1
        for: 20m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.fact_type }} cannot be read, and is not being synced."

      - alert: FactsyncPersistentDrift
        expr: sum without (op) (factsync_drift_facts{sync="repair"}) > 0
        for: 2h
        labels:
          severity: warning
        annotations:
          summary: "Every run finds drift in {{ $labels.fact_type }}: the application and the config may disagree."
