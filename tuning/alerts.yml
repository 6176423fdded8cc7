# Alert rules for Prometheus. They assume that the scrape job is named "penstock".
groups:
  - name: penstock
    rules:
      - alert: PenstockDown
        expr: up{job="penstock"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: PenstockObjectsLost
        expr: penstock_objects_lost > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} objects can't be read whole. `penstock ilm lost` lists them."

      - alert: PenstockWritesFail
        expr: penstock_index_writable == 0
        labels: {severity: critical}
        annotations:
          summary: "Shard {{ $labels.shard }} takes no writes. Check the drives, then restart the node."

      - alert: PenstockDriveOutOfService
        expr: penstock_drive_up == 0
        labels: {severity: critical}
        annotations:
          summary: "Drive {{ $labels.drive }} is out of service. `penstock status` says why, and what to do."

      - alert: PenstockDriveHung
        expr: penstock_drive_hung == 1
        labels: {severity: critical}
        annotations:
          summary: "Drive {{ $labels.drive }} has stopped answering."

      - alert: PenstockDriveSlow
        expr: penstock_drive_slow == 1
        labels: {severity: warning}
        annotations:
          summary: "Drive {{ $labels.drive }} is far slower than the others."

      - alert: PenstockObjectsAtRisk
        expr: penstock_objects_at_risk > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} objects are less well protected than their rules ask."

      - alert: PenstockIndexAtRisk
        expr: penstock_index_copies < penstock_index_copies_wanted
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The index is on too few drives."

      - alert: PenstockDriveErrors
        expr: increase(penstock_drive_errors_total[1h]) + increase(penstock_drive_bad_blocks_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Drive {{ $labels.drive }} has had errors or bad blocks in the last hour."

      - alert: PenstockDriveNearlyFull
        expr: penstock_drive_used_bytes / (penstock_drive_used_bytes + penstock_drive_free_bytes) > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Drive {{ $labels.drive }} is {{ $value | humanizePercentage }} full."

      - alert: PenstockServerErrors
        # 501 is left out: it means that a client asked for a feature that the node lacks.
        expr: |
          sum without (operation, status) (rate(penstock_requests_total{status=~"500|503|507"}[5m]))
            / sum without (operation, status) (rate(penstock_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the requests get 500, 503 or 507."

      - alert: PenstockResponsesBreakOff
        expr: increase(penstock_late_errors_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.operation }} has failed after its 200. The node's log says why."

      - alert: PenstockJobStuck
        expr: penstock_job_stuck == 1 or penstock_job_failed_objects > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.pass }} pass has run into errors. See `penstock jobs`."

      - alert: PenstockClockJumped
        expr: penstock_clock_jump_seconds > 0
        labels: {severity: warning}
        annotations:
          summary: "The clock has jumped {{ $value | humanizeDuration }} ahead. If it is wrong, set it within a day, before objects expire by it."

      - alert: PenstockCompactionBehind
        expr: penstock_index_tiers > 12
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Shard {{ $labels.shard }} slows its writes, so that compaction can catch up."

      - alert: PenstockRemoteBehind
        expr: min_over_time(penstock_remote_pending_changes[1h]) > 0 and delta(penstock_remote_pending_changes[1h]) >= 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The backlog for the remote {{ $labels.remote }} is not shrinking. See `penstock remote status`."

      - alert: PenstockPoolBehind
        expr: min_over_time(penstock_remote_pool_backlog[1h]) > 0 and delta(penstock_remote_pool_backlog[1h]) >= 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The backlog for the cloud pool {{ $labels.remote }} is not shrinking. See `penstock remote status`."

      - alert: PenstockRemoteRefuses
        expr: penstock_remote_failed_changes > 0
        labels: {severity: warning}
        annotations:
          summary: "The remote {{ $labels.remote }} has refused changes. See `penstock remote failures`."

      - alert: PenstockTenantNearQuota
        expr: penstock_tenant_used_bytes / penstock_tenant_quota_bytes > 0.9
        for: 10m
        labels: {severity: info}
        annotations:
          summary: "The tenant {{ $labels.tenant }} has used {{ $value | humanizePercentage }} of its quota."

      - alert: PenstockAuditLinesDropped
        expr: increase(penstock_audit_dropped_lines_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The audit log has gaps. Its file system is too slow, or full."
