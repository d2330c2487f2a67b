# Prometheus rules over the /metrics of `factsync watch`. They take the best of its replicas.
groups:
  - name: factsync-watch
    rules:
      # Covers a lost database or store, a backlog, and held or rejected changes. The time also stands still for about
      # 70 s after an unanswered write or a takeover, and a new watcher reports 0 until then, so keep `for` above that.
      - alert: FactsyncBehind
        expr: time() - max by (fact_type) (factsync_in_sync_timestamp_seconds) > 120
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.fact_type }} is not in sync, so revoked access may still be granted."

      - alert: FactsyncNotWatching
        expr: absent(factsync_in_sync_timestamp_seconds)
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: No watcher is at work, or none is being scraped.

      - alert: FactsyncHolding
        expr: factsync_held_facts > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "The guard holds changes to {{ $labels.fact_type }}. The log says how to let them through."

      - alert: FactsyncRejected
        expr: increase(factsync_rejected_total[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "The store rejects changes to {{ $labels.fact_type }}."

      - alert: FactsyncSkippingRows
        expr: max by (fact_type) (factsync_skipped_rows) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Some rows of {{ $labels.fact_type }} can make no fact, and are skipped. The log says why."

      # Half of the default max_slot_wal, past which the watcher drops its slot and polls. Change the two together.
      - alert: FactsyncKeepingWal
        expr: max by (db) (factsync_slot_wal_bytes) > 512 * 1024 * 1024
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The replication slot on db {{ $labels.db }} keeps over 512 MB of WAL. Look for an open transaction."
