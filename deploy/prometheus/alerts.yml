# Tested by alerts_test.yml: promtool test rules alerts_test.yml
groups:
  - name: xm-gateway
    rules:
      - alert: XmGatewayDown
        expr: up{job="xm-gateway"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The gateway at {{ $labels.instance }} cannot be scraped"
          description: "Check the service and the scrape token."

      - alert: XmSiteUnattended
        expr: max by (site) (xmgw_site_held * on (instance) group_left (site) xmgw_info) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No gateway holds the site {{ $labels.site }}"
          description: "Its units are not polled. Check the database."

      - alert: XmDatabaseNotReady
        expr: xmgw_database_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The database of {{ $labels.instance }} is unwritable or nearly full"
          description: "No deployment starts. See /readyz for the cause."

      - alert: XmPollsLate
        expr: histogram_quantile(0.99, rate(xmgw_poll_lateness_seconds_bucket[5m])) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Polls start late on {{ $labels.instance }}"
          description: "The gateway lacks CPU. Poll less often, or use a larger box."

      - alert: XmFileLimitNear
        expr: xmgw_process_open_fds / xmgw_process_max_fds > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The gateway at {{ $labels.instance }} is short of file descriptors"
          description: "Raise LimitNOFILE for the service."

      - alert: XmMqttDisconnected
        expr: xmgw_mqtt_connected == 0 and on (instance) xmgw_site_held == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The gateway at {{ $labels.instance }} has no MQTT broker"
          description: "Its log gives the cause. Events wait in the outbox."

      - alert: XmSparkplugDisconnected
        expr: xmgw_sparkplug_connected == 0 and on (instance) xmgw_site_held == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The gateway at {{ $labels.instance }} has no Sparkplug broker"
          description: "Its log gives the cause."

      - alert: XmOutboxFilling
        expr: xmgw_mqtt_outbox_events / xmgw_mqtt_outbox_limit_events > 0.8
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The MQTT outbox of {{ $labels.instance }} is nearly full"
          description: "Bring the broker back, or raise mqtt.outbox_limit."

      - alert: XmOutboxDropping
        expr: increase(xmgw_mqtt_outbox_dropped_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The MQTT outbox of {{ $labels.instance }} drops events"
          description: "They can still be fetched from /api/v1/events while the history keeps them."

  - name: xm-units
    rules:
      - alert: XmUnitOffline
        expr: xmgw_unit_up == 0 unless on (instance, unit) xmgw_unit_deploying == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.unit }} does not answer"
          description: "xmgw unit show {{ $labels.unit }} gives the cause."

      - alert: XmUnitStranded
        expr: xmgw_unit_stranded == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.unit }} is stranded"
          description: "A deployment could not restore its program. It stays stopped until someone resolves it."

      - alert: XmUnitFault
        expr: >-
          xmgw_unit_fault{severity="fault", code!="stranded"}
          unless on (instance, unit) xmgw_unit_deploying == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.unit }} has the fault {{ $labels.code }}"
          description: "xmgw unit show {{ $labels.unit }} says what to do."

      - alert: XmUnitStopped
        expr: >-
          xmgw_unit_running == 0 and max_over_time(xmgw_unit_running[1h]) == 1
          unless on (instance, unit) xmgw_unit_deploying == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.unit }} has stopped"
          description: "It ran within the last hour, and no deployment is under way."

      - alert: XmProgramDrifted
        expr: xmgw_unit_program_drifted == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.unit }} holds another program than its baseline"
          description: "Someone has changed it outside the gateway."

      - alert: XmClockOff
        expr: abs(xmgw_unit_clock_offset_seconds) > 60
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The clock of {{ $labels.unit }} is over a minute off"
          description: "Check its time zone, then set its clock."

  - name: xm-rollouts
    rules:
      - alert: XmRolloutHalted
        expr: time() - xmgw_rollout_last_end_timestamp_seconds{state="halted"} < 3600
        labels: {severity: warning}
        annotations:
          summary: "A rollout on {{ $labels.instance }} has halted"
          description: "xmgw rollout list shows which."

      - alert: XmRolloutWaiting
        expr: xmgw_rollouts{state=~"paused|awaiting_approval"} > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "A rollout on {{ $labels.instance }} waits for a person"
          description: "xmgw rollout list shows which."
