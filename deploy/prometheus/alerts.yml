# docs/operating.md says what to do about each alert. After a change: promtool test rules alerts_test.yml
groups:
  - name: matchstream
    rules:
      - alert: MatchstreamDown
        expr: up{job="matchstream"} == 0 or absent(up{job="matchstream"})
        for: 2m
        labels: {severity: critical}
        annotations: {summary: Prometheus cannot scrape the service.}

      - alert: MatchstreamRestarting
        expr: changes(matchstream_process_start_time_seconds{job="matchstream"}[30m]) >= 3
        labels: {severity: warning}
        annotations: {summary: The service keeps restarting.}

      # An instance asks the broker nothing while it compiles, before its first result.
      - alert: MatchstreamBrokerDown
        expr: >-
          matchstream_broker_up == 0
          unless (matchstream_results_total == 0 and matchstream_broker_errors_total == 0)
        for: 2m
        labels: {severity: critical}
        annotations: {summary: Kafka does not answer.}

      # A successor may take long to catch up. That is no fault while it reads on and another instance publishes.
      - alert: MatchstreamNotReady
        expr: >-
          matchstream_ready == 0
          and (matchstream_broker_up == 1 or (matchstream_results_total == 0 and matchstream_broker_errors_total == 0))
          unless (
            matchstream_publishing == 1
            and rate(matchstream_records_total[10m]) > 0
            and on (job) (matchstream_ready == 1 and matchstream_publishing == 1)
          )
        for: 15m
        labels: {severity: critical}
        annotations: {summary: Kafka answers but the service is not ready.}

      # A result grows old while the topics are idle, so its age counts only with records waiting,
      # and only beyond --every.
      - alert: MatchstreamStalled
        expr: >-
          sum without (partition) (matchstream_lag_offsets) > 0
          and time() - (matchstream_result_timestamp_seconds > 0) > 60
          unless time() - matchstream_result_timestamp_seconds <= 60 + matchstream_every_seconds
        for: 2m
        labels: {severity: critical}
        annotations: {summary: Records are waiting and no new result comes.}

      # Under --every, records that have been read wait on purpose.
      - alert: MatchstreamLagging
        expr: >-
          sum without (partition) (matchstream_lag_offsets) > 100000 and matchstream_ready == 1
          unless (
            sum without (partition) (matchstream_lag_offsets) - matchstream_waiting_records <= 100000
            and matchstream_every_seconds > 0
          )
        for: 10m
        labels: {severity: warning}
        annotations: {summary: The result is far behind the log.}

      # A busy transactional producer always holds a few offsets back, but their number often falls.
      - alert: MatchstreamOpenTransaction
        expr: matchstream_held_back_offsets > 0 and resets(matchstream_held_back_offsets[5m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "An open transaction holds back {{ $labels.partition }}."}

      - alert: MatchstreamUncertified
        expr: avg_over_time(matchstream_certified[10m]) < 0.9 and matchstream_ready == 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: The result is proven within epsilon less than 90% of the time.}

      - alert: MatchstreamPublishFailing
        expr: matchstream_publish_failing == 1
        for: 2m
        labels: {severity: critical}
        annotations: {summary: Results do not reach the results topic.}

      - alert: MatchstreamBadRecords
        expr: increase(matchstream_bad_records_total{job="matchstream"}[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: Unreadable records were skipped.}

      # One such record harms nothing. A producer whose clock is wrong keeps sending them.
      - alert: MatchstreamRecordsAhead
        expr: increase(matchstream_records_ahead_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: Records keep arriving dated ahead of the clock.}

      # A lock may be refused for a moment, until the unlock that makes room for it arrives.
      - alert: MatchstreamLocksRefused
        expr: matchstream_refused_locks > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: Locked pairs are missing from the matching.}

      - alert: MatchstreamCapacitiesRefused
        expr: matchstream_capacities_refused == 1
        for: 2m
        labels: {severity: warning}
        annotations: {summary: The file of capacities is faulty and the last good one is still in force.}

      - alert: MatchstreamSnapshotStale
        expr: matchstream_result_timestamp_seconds - matchstream_snapshot_timestamp_seconds > 1800
        for: 10m
        labels: {severity: warning}
        annotations: {summary: Results are not being saved.}

      # 4 GiB is the limit in deploy/kubernetes/statefulset.yaml.
      - alert: MatchstreamMemoryHigh
        expr: matchstream_process_resident_memory_bytes{job="matchstream"} > 0.85 * 4 * 2^30
        for: 5m
        labels: {severity: warning}
        annotations: {summary: Memory is near its limit.}
