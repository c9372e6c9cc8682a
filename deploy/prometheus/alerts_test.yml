# promtool test rules alerts_test.yml. Samples are a minute apart.
# In each test the instance "bad" must raise the alert, in time and no sooner, and the others never.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: scrapes fail
    interval: 1m
    input_series:
      - series: up{job="matchstream", instance="bad"}
        values: 1 0x5
      - series: up{job="matchstream", instance="blip"}
        values: 1 1 0 0 1 1
    alert_rule_test:
      - {alertname: MatchstreamDown, eval_time: 2m, exp_alerts: []}
      - alertname: MatchstreamDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: critical}
            exp_annotations: {summary: Prometheus cannot scrape the service.}

  - name: the target is gone
    interval: 1m
    input_series: []
    alert_rule_test:
      - {alertname: MatchstreamDown, eval_time: 1m, exp_alerts: []}
      - alertname: MatchstreamDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: matchstream, severity: critical}
            exp_annotations: {summary: Prometheus cannot scrape the service.}

  - name: restarts
    interval: 1m
    input_series:
      - series: matchstream_process_start_time_seconds{job="matchstream", instance="bad"}
        values: 1 2 2 3 3 4
      - series: matchstream_process_start_time_seconds{job="matchstream", instance="upgraded"}
        values: 1 1 2 2 2 2
    alert_rule_test:
      - {alertname: MatchstreamRestarting, eval_time: 4m, exp_alerts: []}
      - alertname: MatchstreamRestarting
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: warning}
            exp_annotations: {summary: The service keeps restarting.}

  - name: an outage
    interval: 1m
    input_series:
      - series: matchstream_broker_up{job="matchstream", instance="bad"}
        values: 1 0x5
      - series: matchstream_broker_up{job="matchstream", instance="blip"}
        values: 1 1 0 0 1 1
    alert_rule_test:
      - {alertname: MatchstreamBrokerDown, eval_time: 2m, exp_alerts: []}
      - alertname: MatchstreamBrokerDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: critical}
            exp_annotations: {summary: Kafka does not answer.}

  - name: no first result
    interval: 1m
    input_series:
      - series: matchstream_ready{job="matchstream", instance="bad"}
        values: 0x20
      - series: matchstream_broker_up{job="matchstream", instance="bad"}
        values: 1x20
      - series: matchstream_ready{job="matchstream", instance="outage"}
        values: 0x20
      - series: matchstream_broker_up{job="matchstream", instance="outage"}
        values: 0x20
      - series: matchstream_ready{job="matchstream", instance="started"}
        values: 0x10 1x9
      - series: matchstream_broker_up{job="matchstream", instance="started"}
        values: 1x20
    alert_rule_test:
      - {alertname: MatchstreamNotReady, eval_time: 14m, exp_alerts: []}
      - alertname: MatchstreamNotReady
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: critical}
            exp_annotations: {summary: Kafka answers but the service is not ready.}

  - name: a stall
    interval: 1m
    input_series:
      - series: matchstream_lag_offsets{job="matchstream", instance="bad", partition="offers/0"}
        values: 0x9
      - series: matchstream_lag_offsets{job="matchstream", instance="bad", partition="offers/1"}
        values: 5x9
      - series: matchstream_result_timestamp_seconds{job="matchstream", instance="bad"}
        values: 1x9
      - series: matchstream_lag_offsets{job="matchstream", instance="idle", partition="offers/0"}
        values: 0x9
      - series: matchstream_result_timestamp_seconds{job="matchstream", instance="idle"}
        values: 1x9
      - series: matchstream_lag_offsets{job="matchstream", instance="busy", partition="offers/0"}
        values: 5x9
      - series: matchstream_result_timestamp_seconds{job="matchstream", instance="busy"}
        values: 0+60x9
      - series: matchstream_lag_offsets{job="matchstream", instance="starting", partition="offers/0"}
        values: 5x9
      - series: matchstream_result_timestamp_seconds{job="matchstream", instance="starting"}
        values: 0x9
    alert_rule_test:
      - {alertname: MatchstreamStalled, eval_time: 3m, exp_alerts: []}
      - alertname: MatchstreamStalled
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: critical}
            exp_annotations: {summary: Records are waiting and no new result comes.}

  - name: lag over all partitions
    interval: 1m
    input_series:
      - series: matchstream_lag_offsets{job="matchstream", instance="bad", partition="offers/0"}
        values: 60000x15
      - series: matchstream_lag_offsets{job="matchstream", instance="bad", partition="offers/1"}
        values: 60000x15
      - series: matchstream_ready{job="matchstream", instance="bad"}
        values: 1x15
      - series: matchstream_lag_offsets{job="matchstream", instance="busy", partition="offers/0"}
        values: 60000x15
      - series: matchstream_ready{job="matchstream", instance="busy"}
        values: 1x15
      - series: matchstream_lag_offsets{job="matchstream", instance="starting", partition="offers/0"}
        values: 9000000x15
      - series: matchstream_ready{job="matchstream", instance="starting"}
        values: 0x15
    alert_rule_test:
      - {alertname: MatchstreamLagging, eval_time: 9m, exp_alerts: []}
      - alertname: MatchstreamLagging
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: warning}
            exp_annotations: {summary: The result is far behind the log.}

  - name: a transaction stays open
    interval: 1m
    input_series:
      - series: matchstream_held_back_offsets{job="matchstream", instance="bad", partition="offers/0"}
        values: 10+10x9
      - series: matchstream_held_back_offsets{job="matchstream", instance="bad", partition="offers/1"}
        values: 0x9
      - series: matchstream_held_back_offsets{job="matchstream", instance="busy", partition="offers/0"}
        values: 9 4 7 8 3 5 9 2
    alert_rule_test:
      - {alertname: MatchstreamOpenTransaction, eval_time: 4m, exp_alerts: []}
      - alertname: MatchstreamOpenTransaction
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, partition: offers/0, severity: warning}
            exp_annotations: {summary: An open transaction holds back offers/0.}

  - name: epsilon is out of reach
    interval: 1m
    input_series:
      - series: matchstream_certified{job="matchstream", instance="bad"}
        values: 0x30
      - series: matchstream_ready{job="matchstream", instance="bad"}
        values: 1x30
      - series: matchstream_certified{job="matchstream", instance="replayed"}
        values: 1x4 0 0 1x23
      - series: matchstream_ready{job="matchstream", instance="replayed"}
        values: 1x30
      - series: matchstream_certified{job="matchstream", instance="starting"}
        values: 0x30
      - series: matchstream_ready{job="matchstream", instance="starting"}
        values: 0x30
    alert_rule_test:
      - {alertname: MatchstreamUncertified, eval_time: 14m, exp_alerts: []}
      - alertname: MatchstreamUncertified
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: warning}
            exp_annotations: {summary: The result is proven within epsilon less than 90% of the time.}

  - name: publishing fails
    interval: 1m
    input_series:
      - series: matchstream_publish_failing{job="matchstream", instance="bad"}
        values: 0 1x5
      - series: matchstream_publish_failing{job="matchstream", instance="blip"}
        values: 0 0 1 1 0 0
    alert_rule_test:
      - {alertname: MatchstreamPublishFailing, eval_time: 2m, exp_alerts: []}
      - alertname: MatchstreamPublishFailing
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: critical}
            exp_annotations: {summary: Results do not reach the results topic.}

  - name: new bad records
    interval: 1m
    input_series:
      - series: matchstream_bad_records_total{job="matchstream", instance="bad"}
        values: 0 0 0 1x20
      - series: matchstream_bad_records_total{job="matchstream", instance="mended"}
        values: 7x23
    alert_rule_test:
      - {alertname: MatchstreamBadRecords, eval_time: 2m, exp_alerts: []}
      - {alertname: MatchstreamBadRecords, eval_time: 15m, exp_alerts: []}
      - alertname: MatchstreamBadRecords
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: warning}
            exp_annotations: {summary: Unreadable records were skipped.}

  - name: snapshots stop
    interval: 1m
    input_series:
      - series: matchstream_result_timestamp_seconds{job="matchstream", instance="bad"}
        values: 0+60x50
      - series: matchstream_snapshot_timestamp_seconds{job="matchstream", instance="bad"}
        values: 0x50
      - series: matchstream_result_timestamp_seconds{job="matchstream", instance="idle"}
        values: 10x50
      - series: matchstream_snapshot_timestamp_seconds{job="matchstream", instance="idle"}
        values: 20x50
      - series: matchstream_result_timestamp_seconds{job="matchstream", instance="busy"}
        values: 30+60x50
      - series: matchstream_snapshot_timestamp_seconds{job="matchstream", instance="busy"}
        values: 0+60x50
    alert_rule_test:
      - {alertname: MatchstreamSnapshotStale, eval_time: 40m, exp_alerts: []}
      - alertname: MatchstreamSnapshotStale
        eval_time: 41m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: warning}
            exp_annotations: {summary: Results are not being saved.}

  - name: memory stays high
    interval: 1m
    input_series:
      - series: matchstream_process_resident_memory_bytes{job="matchstream", instance="bad"}
        values: 3700000000x9
      - series: matchstream_process_resident_memory_bytes{job="matchstream", instance="roomy"}
        values: 3600000000x9
    alert_rule_test:
      - {alertname: MatchstreamMemoryHigh, eval_time: 4m, exp_alerts: []}
      - alertname: MatchstreamMemoryHigh
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: warning}
            exp_annotations: {summary: Memory is near its limit.}

  - name: a stall under --every
    interval: 1m
    input_series:
      - series: matchstream_lag_offsets{job="matchstream", instance="bad", partition="offers/0"}
        values: 5x20
      - series: matchstream_result_timestamp_seconds{job="matchstream", instance="bad"}
        values: 1x20
      - series: matchstream_every_seconds{job="matchstream", instance="bad"}
        values: 600x20
      - series: matchstream_lag_offsets{job="matchstream", instance="gathering", partition="offers/0"}
        values: 5x20
      - series: matchstream_result_timestamp_seconds{job="matchstream", instance="gathering"}
        values: 1x9 601x9
      - series: matchstream_every_seconds{job="matchstream", instance="gathering"}
        values: 600x20
    alert_rule_test:
      - {alertname: MatchstreamStalled, eval_time: 13m, exp_alerts: []}
      - alertname: MatchstreamStalled
        eval_time: 14m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: critical}
            exp_annotations: {summary: Records are waiting and no new result comes.}

  - name: lag under --every
    interval: 1m
    input_series:
      - series: matchstream_lag_offsets{job="matchstream", instance="bad", partition="offers/0"}
        values: 900000x15
      - series: matchstream_waiting_records{job="matchstream", instance="bad"}
        values: 700000x15
      - series: matchstream_every_seconds{job="matchstream", instance="bad"}
        values: 30x15
      - series: matchstream_ready{job="matchstream", instance="bad"}
        values: 1x15
      - series: matchstream_lag_offsets{job="matchstream", instance="gathering", partition="offers/0"}
        values: 900000x15
      - series: matchstream_waiting_records{job="matchstream", instance="gathering"}
        values: 890000x15
      - series: matchstream_every_seconds{job="matchstream", instance="gathering"}
        values: 30x15
      - series: matchstream_ready{job="matchstream", instance="gathering"}
        values: 1x15
    alert_rule_test:
      - {alertname: MatchstreamLagging, eval_time: 9m, exp_alerts: []}
      - alertname: MatchstreamLagging
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: warning}
            exp_annotations: {summary: The result is far behind the log.}

  - name: an outage before the first result
    interval: 1m
    input_series:
      - series: matchstream_broker_up{job="matchstream", instance="bad"}
        values: 0x5
      - series: matchstream_results_total{job="matchstream", instance="bad"}
        values: 0x5
      - series: matchstream_broker_errors_total{job="matchstream", instance="bad"}
        values: 0 1+1x4
      - series: matchstream_broker_up{job="matchstream", instance="compiling"}
        values: 0x5
      - series: matchstream_results_total{job="matchstream", instance="compiling"}
        values: 0x5
      - series: matchstream_broker_errors_total{job="matchstream", instance="compiling"}
        values: 0x5
    alert_rule_test:
      - {alertname: MatchstreamBrokerDown, eval_time: 2m, exp_alerts: []}
      - alertname: MatchstreamBrokerDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: critical}
            exp_annotations: {summary: Kafka does not answer.}

  - name: a start that hangs without asking the broker
    interval: 1m
    input_series:
      - series: matchstream_ready{job="matchstream", instance="bad"}
        values: 0x20
      - series: matchstream_broker_up{job="matchstream", instance="bad"}
        values: 0x20
      - series: matchstream_results_total{job="matchstream", instance="bad"}
        values: 0x20
      - series: matchstream_broker_errors_total{job="matchstream", instance="bad"}
        values: 0x20
    alert_rule_test:
      - {alertname: MatchstreamNotReady, eval_time: 14m, exp_alerts: []}
      - alertname: MatchstreamNotReady
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: critical}
            exp_annotations: {summary: Kafka answers but the service is not ready.}

  - name: a successor catches up
    interval: 1m
    input_series:
      - series: matchstream_ready{job="matchstream", instance="bad"}
        values: 0x40
      - series: matchstream_broker_up{job="matchstream", instance="bad"}
        values: 1x40
      - series: matchstream_publishing{job="matchstream", instance="bad"}
        values: 1x40
      - series: matchstream_records_total{job="matchstream", instance="bad"}
        values: 7x40
      - series: matchstream_ready{job="matchstream", instance="successor"}
        values: 0x40
      - series: matchstream_broker_up{job="matchstream", instance="successor"}
        values: 1x40
      - series: matchstream_publishing{job="matchstream", instance="successor"}
        values: 1x40
      - series: matchstream_records_total{job="matchstream", instance="successor"}
        values: 0+1000x40
      - series: matchstream_ready{job="matchstream", instance="first"}
        values: 1x40
      - series: matchstream_publishing{job="matchstream", instance="first"}
        values: 1x40
    alert_rule_test:
      - {alertname: MatchstreamNotReady, eval_time: 14m, exp_alerts: []}
      - alertname: MatchstreamNotReady
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: critical}
            exp_annotations: {summary: Kafka answers but the service is not ready.}

  - name: a slow start with nobody publishing meanwhile
    interval: 1m
    input_series:
      - series: matchstream_ready{job="matchstream", instance="bad"}
        values: 0x40
      - series: matchstream_broker_up{job="matchstream", instance="bad"}
        values: 1x40
      - series: matchstream_publishing{job="matchstream", instance="bad"}
        values: 1x40
      - series: matchstream_records_total{job="matchstream", instance="bad"}
        values: 0+1000x40
    alert_rule_test:
      - {alertname: MatchstreamNotReady, eval_time: 14m, exp_alerts: []}
      - alertname: MatchstreamNotReady
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: critical}
            exp_annotations: {summary: Kafka answers but the service is not ready.}

  - name: a producer's clock is ahead
    interval: 1m
    input_series:
      - series: matchstream_records_ahead_total{job="matchstream", instance="bad"}
        values: 0+5x30
      - series: matchstream_records_ahead_total{job="matchstream", instance="once"}
        values: 0 1x30
    alert_rule_test:
      - {alertname: MatchstreamRecordsAhead, eval_time: 15m, exp_alerts: []}
      - alertname: MatchstreamRecordsAhead
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: warning}
            exp_annotations: {summary: Records keep arriving dated ahead of the clock.}

  - name: a lock stays refused
    interval: 1m
    input_series:
      - series: matchstream_refused_locks{job="matchstream", instance="bad"}
        values: 1x20
      - series: matchstream_refused_locks{job="matchstream", instance="unlocked"}
        values: 1x5 0 1x14
    alert_rule_test:
      - {alertname: MatchstreamLocksRefused, eval_time: 14m, exp_alerts: []}
      - alertname: MatchstreamLocksRefused
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: warning}
            exp_annotations: {summary: Locked pairs are missing from the matching.}

  - name: a faulty file of capacities
    interval: 1m
    input_series:
      - series: matchstream_capacities_refused{job="matchstream", instance="bad"}
        values: 0 1x5
      - series: matchstream_capacities_refused{job="matchstream", instance="mended"}
        values: 0 1 1 0 0
    alert_rule_test:
      - {alertname: MatchstreamCapacitiesRefused, eval_time: 2m, exp_alerts: []}
      - alertname: MatchstreamCapacitiesRefused
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: matchstream, instance: bad, severity: warning}
            exp_annotations: {summary: The file of capacities is faulty and the last good one is still in force.}
