# Example Prometheus rules for bsad, scraped as the job "bsad". See docs/operations.md.
groups:
  - name: bsad
    rules:
      - alert: BsadDown
        expr: up{job="bsad"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer, so its deadlines may be unguarded."

      - alert: BsadRestarting
        expr: changes(bsad_start_time_seconds[30m]) > 3
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps restarting. Its log has the cause."

      - alert: BsadNotReady
        expr: bsad_ready == 0
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is not following both chains. Run bsad doctor."

      - alert: BsadCheckFailing
        expr: bsad_health_check == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The check {{ $labels.check }} fails. node.health says why."

      # With t1 and t2 of 144 blocks, a duty that is still open at 72 has waited half a day.
      - alert: BsadDeadlineNear
        expr: bsad_blocks_to_nearest_deadline <= 72
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "A duty is unmet, with {{ $value }} blocks left."

      - alert: BsadDeadlineImminent
        expr: bsad_blocks_to_nearest_deadline <= 6
        labels: { severity: critical }
        annotations:
          summary: "Money is lost in {{ $value }} blocks. Look at duties.list and broadcaster.jobs."

      - alert: BsadCriticalAlert
        expr: bsad_alerts{severity="critical"} > 0
        labels: { severity: critical }
        annotations:
          summary: "The node has raised a critical alert. alerts.list has it."

      - alert: BsadWarningAlert
        expr: bsad_alerts{severity="warning"} > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The node has raised a warning. alerts.list has it."

      # Two hours pass with no block about once in three years.
      - alert: BsadBitcoinStalled
        expr: changes(bsad_bitcoin_height[1h]) == 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "No Bitcoin block for two hours: bitcoind may be cut off from its peers."

      - alert: BsadFinalityStalled
        expr: time() - bsad_ethereum_finalized_timestamp_seconds > 3600
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The last finalized Ethereum block is more than an hour old."

      - alert: BsadEthereumUnreachable
        expr: max without (endpoint) (bsad_ethereum_endpoint_up) == 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "Every {{ $labels.kind }} endpoint is failing."

      - alert: BsadBroadcastStuck
        expr: bsad_broadcast_jobs_stuck > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "A transaction cannot enter the mempool. broadcaster.jobs says why."

      - alert: BsadNoFeeCoin
        expr: bsad_fee_coins_free == 0 and bsad_broadcast_jobs > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "No fee coin is free. broadcaster.feeCoins says where to send more."

      - alert: BsadUnderBacked
        expr: bsad_to_surplus_sats < 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "The token is under-backed by {{ $value }} sats. bsad reserves has the sums."

      - alert: BsadInternalErrors
        expr: increase(bsad_rpc_calls_total{code="-32603"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.method }} fails with an internal error. The log has the cause."
