# Prometheus alert rules for bvc. Add this file to `rule_files`, and scrape each node's /metrics.
# `manual` names the section of the manual that says what to do.
groups:
  - name: bvc
    rules:
      - alert: BvcTooFewPeers
        expr: bvc_missing_peers > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is linked to too few peers to decide."
          manual: docs/tasks/monitoring.md#when-nodes-do-not-link

      - alert: BvcPeerDown
        expr: bvc_peer_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no link to {{ $labels.peer }}, which counts against f."
          manual: docs/tasks/monitoring.md#when-nodes-do-not-link

      - alert: BvcNodeBehind
        expr: bvc_behind == 1 and bvc_missing_peers == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has yet to catch up with its peers."
          manual: docs/tasks/monitoring.md#a-node-that-is-behind

      - alert: BvcPeerCaughtLying
        # The counter starts at 0 with the process, and a lie may be caught before the first scrape.
        expr: bvc_misbehaviour_total > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has proof that {{ $labels.peer }} lied: {{ $labels.kind }}."
          manual: docs/tasks/monitoring.md#a-peer-caught-lying

      - alert: BvcForgottenStore
        # The peers report it, since the node itself has exited. Two copies take turns, so their doubt comes and goes.
        expr: max_over_time(bvc_store_doubt[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has the doubt {{ $labels.kind }} from {{ $labels.peer }}."
          manual: docs/tasks/recovery.md#a-node-that-has-forgotten

      - alert: BvcRevisionsDiffer
        # Files differ for a while whenever a key is replaced. A link that drops does not start the wait anew.
        expr: max_over_time(bvc_revision_differs[2m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} finds the cluster file of {{ $labels.peer }} {{ $labels.kind }}."
          manual: docs/tasks/keys.md#cluster-files-that-differ

      - alert: BvcTopicNotReady
        expr: bvc_topic_ready == 0 and ignoring (topic) bvc_ready == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot decide in the topic {{ $labels.topic }}."
          manual: docs/tasks/monitoring.md#a-topic-that-is-not-ready

      - alert: BvcSlowDisk
        expr: >-
          rate(bvc_commit_seconds_total[5m]) / rate(bvc_commits_total[5m]) > 0.1
          or increase(bvc_slow_commits_total[5m]) > 2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is held up by its disk."
          manual: docs/tasks/monitoring.md#a-slow-disk

      - alert: BvcCertificateNearItsEnd
        expr: bvc_api_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The API certificate of {{ $labels.instance }} has under 14 days left."
          manual: docs/tasks/keys.md#renew-the-apis-certificate

      - alert: BvcFeedStale
        # The wait does not start anew when one reason gives way to another. An idle feed has no reason, and no value.
        expr: max without (reason) (bvc_feed_stale) > 0 or bvc_feed_age_seconds == +Inf
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The feed {{ $labels.feed }} is stale at {{ $labels.instance }}."
          manual: docs/tasks/feeds.md#when-it-is-stale

      - alert: BvcClockOff
        # Half of the least default for max_age_seconds, past which the node's readings are left out.
        expr: >-
          abs(bvc_clock_error_seconds) > 2.5
          or max without (feed, reason) (bvc_feed_stale{reason="clock-off"}) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The clock of {{ $labels.instance }} differs from its peers'."
          manual: docs/tasks/feeds.md#a-wrong-clock

      - alert: BvcNodeBeyondTolerance
        # A tick that did not hear the node does not name it, so most ticks are enough.
        expr: avg_over_time(bvc_feed_beyond_tolerance[2m]) > 0.5
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} finds the readings of {{ $labels.node }} off in the feed {{ $labels.feed }}."
          manual: docs/tasks/feeds.md#which-sensor-is-off
