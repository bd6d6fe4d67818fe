# Each alert once where it must be silent, and once where it must fire.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a gateway that is gone for two minutes
    interval: 1m
    input_series:
      - {series: 'up{instance="a", job="xm-gateway"}', values: 1 0x9}
      - {series: 'up{instance="a", job="other"}', values: 0x9}
    alert_rule_test:
      - {eval_time: 2m, alertname: XmGatewayDown}
      - eval_time: 4m
        alertname: XmGatewayDown
        exp_alerts:
          - exp_labels: {job: xm-gateway, instance: a, severity: critical}
            exp_annotations:
              summary: The gateway at a cannot be scraped
              description: Check the service and the scrape token.

  - name: a standby beside a holder is no alarm
    interval: 1m
    input_series:
      - {series: 'xmgw_site_held{instance="a"}', values: 1 1 1 0x9}
      - {series: 'xmgw_site_held{instance="b"}', values: 0x12}
      - {series: 'xmgw_info{instance="a", site="north"}', values: 1x12}
      - {series: 'xmgw_info{instance="b", site="north"}', values: 1x12}
    alert_rule_test:
      - {eval_time: 4m, alertname: XmSiteUnattended}
      - eval_time: 6m
        alertname: XmSiteUnattended
        exp_alerts:
          - exp_labels: {site: north, severity: critical}
            exp_annotations:
              summary: No gateway holds the site north
              description: Its units are not polled. Check the database.

  - name: a database in trouble
    interval: 1m
    input_series:
      - {series: 'xmgw_database_ready{instance="a"}', values: 1 1 0x5}
    alert_rule_test:
      - {eval_time: 2m, alertname: XmDatabaseNotReady}
      - eval_time: 4m
        alertname: XmDatabaseNotReady
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations:
              summary: The database of a is unwritable or nearly full
              description: No deployment starts. See /readyz for the cause.

  - name: late polls
    interval: 1m
    input_series:
      - {series: 'xmgw_poll_lateness_seconds_bucket{instance="a", le="0.1"}', values: 0+60x30}
      - {series: 'xmgw_poll_lateness_seconds_bucket{instance="a", le="1.0"}', values: 0+60x14 960+120x15}
      - {series: 'xmgw_poll_lateness_seconds_bucket{instance="a", le="+Inf"}', values: 0+60x14 960+120x15}
    alert_rule_test:
      - {eval_time: 14m, alertname: XmPollsLate}
      - eval_time: 28m
        alertname: XmPollsLate
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: Polls start late on a
              description: The gateway lacks CPU. Poll less often, or use a larger box.

  - name: few file descriptors left
    interval: 1m
    input_series:
      - {series: 'xmgw_process_open_fds{instance="a"}', values: 500x6 950x9}
      - {series: 'xmgw_process_max_fds{instance="a"}', values: 1000x16}
    alert_rule_test:
      - {eval_time: 6m, alertname: XmFileLimitNear}
      - eval_time: 13m
        alertname: XmFileLimitNear
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: The gateway at a is short of file descriptors
              description: Raise LimitNOFILE for the service.

  - name: only the holder of a site needs its MQTT broker
    interval: 1m
    input_series:
      - {series: 'xmgw_mqtt_connected{instance="a"}', values: 1 1 1 0x9}
      - {series: 'xmgw_site_held{instance="a"}', values: 1x12}
      - {series: 'xmgw_mqtt_connected{instance="b"}', values: 0x12}
      - {series: 'xmgw_site_held{instance="b"}', values: 0x12}
    alert_rule_test:
      - {eval_time: 4m, alertname: XmMqttDisconnected}
      - eval_time: 6m
        alertname: XmMqttDisconnected
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: The gateway at a has no MQTT broker
              description: Its log gives the cause. Events wait in the outbox.

  - name: only the holder of a site needs its Sparkplug broker
    interval: 1m
    input_series:
      - {series: 'xmgw_sparkplug_connected{instance="a"}', values: 1 1 1 0x9}
      - {series: 'xmgw_site_held{instance="a"}', values: 1x12}
      - {series: 'xmgw_sparkplug_connected{instance="b"}', values: 0x12}
      - {series: 'xmgw_site_held{instance="b"}', values: 0x12}
    alert_rule_test:
      - {eval_time: 4m, alertname: XmSparkplugDisconnected}
      - eval_time: 6m
        alertname: XmSparkplugDisconnected
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: The gateway at a has no Sparkplug broker
              description: Its log gives the cause.

  - name: an outbox that fills
    interval: 1m
    input_series:
      - {series: 'xmgw_mqtt_outbox_events{instance="a"}', values: 0+10x10}
      - {series: 'xmgw_mqtt_outbox_limit_events{instance="a"}', values: 100x10}
    alert_rule_test:
      - {eval_time: 8m, alertname: XmOutboxFilling}
      - eval_time: 10m
        alertname: XmOutboxFilling
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: The MQTT outbox of a is nearly full
              description: Bring the broker back, or raise mqtt.outbox_limit.

  - name: only new drops count
    interval: 1m
    input_series:
      - {series: 'xmgw_mqtt_outbox_dropped_total{instance="a"}', values: 7x5 9x5}
    alert_rule_test:
      - {eval_time: 5m, alertname: XmOutboxDropping}
      - eval_time: 7m
        alertname: XmOutboxDropping
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations:
              summary: The MQTT outbox of a drops events
              description: They can still be fetched from /api/v1/events while the history keeps them.

  - name: a unit that restarts in a deployment is not offline
    interval: 1m
    input_series:
      - {series: 'xmgw_unit_up{instance="a", unit="lost"}', values: 1 0x9}
      - {series: 'xmgw_unit_up{instance="a", unit="busy"}', values: 0x9}
      - {series: 'xmgw_unit_deploying{instance="a", unit="busy"}', values: 1x9}
    alert_rule_test:
      - {eval_time: 2m, alertname: XmUnitOffline}
      - eval_time: 4m
        alertname: XmUnitOffline
        exp_alerts:
          - exp_labels: {instance: a, unit: lost, severity: critical}
            exp_annotations:
              summary: lost does not answer
              description: xmgw unit show lost gives the cause.

  - name: a stranded unit alarms at once
    interval: 1m
    input_series:
      - {series: 'xmgw_unit_stranded{instance="a", unit="press"}', values: 0 0 1}
    alert_rule_test:
      - {eval_time: 1m, alertname: XmUnitStranded}
      - eval_time: 2m
        alertname: XmUnitStranded
        exp_alerts:
          - exp_labels: {instance: a, unit: press, severity: critical}
            exp_annotations:
              summary: press is stranded
              description: A deployment could not restore its program. It stays stopped until someone resolves it.

  - name: faults alarm, and warnings and strandings do not
    interval: 1m
    input_series:
      - {series: 'xmgw_unit_fault{instance="a", unit="press", code="watchdog", severity="fault"}', values: 1x5}
      - {series: 'xmgw_unit_fault{instance="a", unit="press", code="battery", severity="warning"}', values: 1x5}
      - {series: 'xmgw_unit_fault{instance="a", unit="press", code="stranded", severity="fault"}', values: 1x5}
    alert_rule_test:
      - {eval_time: 0m, alertname: XmUnitFault}
      - eval_time: 2m
        alertname: XmUnitFault
        exp_alerts:
          - exp_labels: {instance: a, unit: press, code: watchdog, severity: critical}
            exp_annotations:
              summary: press has the fault watchdog
              description: xmgw unit show press says what to do.

  - name: a spare that never ran has not stopped
    interval: 1m
    input_series:
      - {series: 'xmgw_unit_running{instance="a", unit="press"}', values: 1 0x9}
      - {series: 'xmgw_unit_running{instance="a", unit="spare"}', values: 0x9}
    alert_rule_test:
      - {eval_time: 5m, alertname: XmUnitStopped}
      - eval_time: 7m
        alertname: XmUnitStopped
        exp_alerts:
          - exp_labels: {instance: a, unit: press, severity: warning}
            exp_annotations:
              summary: press has stopped
              description: It ran within the last hour, and no deployment is under way.

  - name: drift
    interval: 1m
    input_series:
      - {series: 'xmgw_unit_program_drifted{instance="a", unit="press"}', values: 0 1x9}
      - {series: 'xmgw_unit_program_drifted{instance="a", unit="pump"}', values: 0x9}
    alert_rule_test:
      - {eval_time: 5m, alertname: XmProgramDrifted}
      - eval_time: 7m
        alertname: XmProgramDrifted
        exp_alerts:
          - exp_labels: {instance: a, unit: press, severity: warning}
            exp_annotations:
              summary: press holds another program than its baseline
              description: Someone has changed it outside the gateway.

  - name: a clock that is behind
    interval: 1m
    input_series:
      - {series: 'xmgw_unit_clock_offset_seconds{instance="a", unit="press"}', values: -90x40}
      - {series: 'xmgw_unit_clock_offset_seconds{instance="a", unit="pump"}', values: 5x40}
    alert_rule_test:
      - {eval_time: 29m, alertname: XmClockOff}
      - eval_time: 31m
        alertname: XmClockOff
        exp_alerts:
          - exp_labels: {instance: a, unit: press, severity: warning}
            exp_annotations:
              summary: The clock of press is over a minute off
              description: Check its time zone, then set its clock.

  - name: a halt alarms for an hour
    interval: 1m
    input_series:
      - {series: 'xmgw_rollout_last_end_timestamp_seconds{instance="a", state="halted"}', values: 60x70}
      - {series: 'xmgw_rollout_last_end_timestamp_seconds{instance="a", state="succeeded"}', values: 60x70}
    alert_rule_test:
      - {eval_time: 65m, alertname: XmRolloutHalted}
      - eval_time: 2m
        alertname: XmRolloutHalted
        exp_alerts:
          - exp_labels: {instance: a, state: halted, severity: warning}
            exp_annotations:
              summary: A rollout on a has halted
              description: xmgw rollout list shows which.

  - name: a rollout that nobody approves
    interval: 1m
    input_series:
      - {series: 'xmgw_rollouts{instance="a", state="awaiting_approval"}', values: 1x70}
      - {series: 'xmgw_rollouts{instance="a", state="scheduled"}', values: 1x70}
    alert_rule_test:
      - {eval_time: 59m, alertname: XmRolloutWaiting}
      - eval_time: 61m
        alertname: XmRolloutWaiting
        exp_alerts:
          - exp_labels: {instance: a, state: awaiting_approval, severity: warning}
            exp_annotations:
              summary: A rollout on a waits for a person
              description: xmgw rollout list shows which.
