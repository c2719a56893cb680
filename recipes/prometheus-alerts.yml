# Sample alert rules. docs/monitoring.md explains the metrics.
#
# They expect the scrape job to be named `sipinx`. In a cluster, give the members of one site the
# same `site` label, so that a standby raises no alarm.
groups:
  - name: sipinx
    rules:
      - alert: SipinxUnreachable
        expr: up{job="sipinx"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"

      - alert: SipinxNotServing
        expr: max by (site) (sipinx_serving) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "No node answers phones. `sipinx status` gives the cause"

      - alert: SipinxLinkDown
        expr: sipinx_link_up == 0 and on (instance) sipinx_serving == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Link {{ $labels.link }} is down. `sipinx show links` gives the cause"

      - alert: SipinxLinkQueueFilling
        expr: sipinx_link_queue_depth / sipinx_link_queue_limit > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The exchange behind {{ $labels.link }} is not keeping up"

      - alert: SipinxOperationsFailing
        expr: >
          sum by (instance, operation)
            (rate(sipinx_qsig_transactions_total{outcome!~"result|sent"}[5m]))
          / sum by (instance, operation) (rate(sipinx_qsig_transactions_total[5m])) > 0.2
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "More than a fifth of {{ $labels.operation }} fail"

      - alert: SipinxExchangeSlow
        expr: >
          histogram_quantile(0.95,
            sum by (instance, le) (rate(sipinx_qsig_transaction_seconds_bucket[5m]))) > 4
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "QSIG operations take over 4 s"

      - alert: SipinxDiskSlow
        expr: histogram_quantile(0.99, rate(sipinx_store_flush_seconds_bucket[5m])) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Commits take over 250 ms, and every answer waits for one"

      - alert: SipinxRegistrationsFell
        expr: sipinx_registrations < 0.5 * (sipinx_registrations offset 30m > 20)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Half of the phones have gone within 30 minutes"

      # A link that is down, and lamps that are refused, have rules of their own.
      - alert: SipinxUsersAffected
        expr: sipinx_faults{cause!~"link-down|lamp-refused"} > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} affected by {{ $labels.cause }}. See `sipinx show faults`"

      - alert: SipinxPasswordGuessing
        expr: >
          sum by (instance)
            (rate(sipinx_failures_total{cause=~"wrong-password|unknown-user|too-many-attempts"}[5m]))
          > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Credentials are refused more than once a second. The log names the addresses"

      - alert: SipinxLampsRefused
        expr: sipinx_lamps_refused > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "An exchange refuses lamps. `sipinx show mailboxes` gives the causes"

      - alert: SipinxWorkOwed
        expr: min_over_time(sipinx_owed_users[1h]) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Operations are not getting through. See `sipinx show owed`"

      - alert: SipinxCallsFailing
        # Causes 1, 20 and 28 are wrong numbers and absent users.
        expr: >
          sum without (cause) (increase(sipinx_call_failures_total{cause!~"1|20|28"}[10m]))
          > 5 + 0.1 * sum without (outcome) (increase(sipinx_calls_ended_total[10m]))
        labels: { severity: warning }
        annotations:
          summary: "Many calls are failing. See `sipinx show calls --filter failed`"

      - alert: SipinxCallsNearLimit
        expr: sipinx_calls / sipinx_calls_limit > 0.9
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Calls will soon be refused. Raise `calls.max_calls`"

      - alert: SipinxRecordsDropped
        expr: increase(sipinx_call_records_dropped_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Records of calls are being lost. `sipinx status` gives the cause"

      - alert: SipinxPoolNearlyEmpty
        expr: sipinx_pool_lent / sipinx_pool_size > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Few hosting addresses are left. Widen `node.hosting_pool`"

      - alert: SipinxStore
        expr: sipinx_store_alert > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "The store has an alert: {{ $labels.kind }}. `sipinx status` gives the message"

      - alert: SipinxLogDropped
        expr: increase(sipinx_log_lines_dropped_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Log lines are being lost. Check whatever reads the gateway's standard error"
