groups:
- name: streamproc
  rules:
  - alert: StreamprocDown
    expr: up{job="streamproc"} == 0 or streamproc_ready == 0
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: streamproc at {{ $labels.instance }} is not ready
      action: Open /readyz, which gives the reason, and read the log. The broker keeps the samples meanwhile.
  - alert: AssetSilent
    expr: streamproc_asset_silent == 1
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.asset }} sends nothing'
      action: Check its logger, its link, and that it publishes to the topic that `streamproc check` shows.
  - alert: TurbineUnderperforming
    expr: max_over_time(streamproc_power_curve_alarm[15m]) == 1
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.asset }} has been short of its power curve for hours'
      action: Compare its anemometer with its neighbours', then look for ice, dirt, a pitch offset or a yaw error.
  - alert: LidarOutOfFocus
    expr: max by (site, asset) (streamproc_result_flag{plugin="lidar_transfer", flag="probe_drift"})
    for: 30m
    labels:
      severity: warning
    annotations:
      summary: The probe length of {{ $labels.asset }} is not the nominal one
      action: Clean its window and check its focus, or correct `probe` in the site file. Its dissipation rate is
        off until then.
  - alert: MessagesRejected
    expr: sum by (site, asset, reason) (rate(streamproc_rejected_messages_total[10m])) > 0.01
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: Messages are rejected as {{ $labels.reason }}
      action: The log shows one a minute, with the mend. They are in the journal, and can be replayed once the site
        file is right.
  - alert: SamplesLate
    expr: rate(streamproc_late_samples_total[10m]) / rate(streamproc_samples_total[10m]) > 0.01
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: Samples of {{ $labels.asset }} come after their windows have closed
      action: Check its clock, or raise its `lateness`.
  - alert: Backlog
    expr: min by (site) (streamproc_data_age_seconds - streamproc_data_age_limit_seconds) > 300
      or max by (site) (streamproc_outbox_depth) > 10000
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: Results of {{ $labels.site }} are behind
      action: With a deep queue, look for the plugin that takes the most time. With a deep outbox, check the broker
        and its access list. Else check the clocks.
  - alert: PluginFailing
    expr: max by (site, plugin) (increase(streamproc_plugin_errors_total[15m]) > 2 or streamproc_plugin_set_aside
      > 0)
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: The plugin {{ $labels.plugin }} fails or is set aside
      action: The log has its traceback. Mend it, or take it out of the site file, and send SIGHUP.
  - alert: TurbineStopped
    expr: streamproc_event_open{kind="stopped"} > 0
    for: 10m
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.asset }} stands in wind enough to run'
      action: Look up its status in the turbine's own SCADA. The page shows since when, and the cost.
  - alert: CostlyEvent
    expr: streamproc_event_energy_lost_joules > 1000 * 3.6e6
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.asset }} has lost over 1 MWh as {{ $labels.kind }}'
      action: Open the turbine on the page, which shows the event beside its power curve.
  - alert: SensorFault
    expr: streamproc_event_open{kind=~"sensor|anemometer_drift|north_jump"} > 0
    for: 30m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.asset }} has a sensor fault of the kind {{ $labels.kind }}'
      action: Read the event on the page. Results that rest on the sensor are flagged until it is mended.
  - alert: ClockWrong
    expr: streamproc_asset_clock_fault == 1
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: 'The clock of {{ $labels.asset }} is {{ $labels.reason }}'
      action: Check its time source. If it has none, give it the clock of arrival in the site file.
  - alert: WrongRate
    expr: streamproc_asset_wrong_rate == 1
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.asset }} does not send at its rate'
      action: The log gives the rate that is seen, and the setting to change.
  - alert: HistoryFailing
    expr: streamproc_history_failing == 1
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.site }} is losing its history'
      action: Free some space on the disk of the state_dir. The log gives the cause.
  - alert: BridgeNotReady
    expr: streamproc_bridge_ready == 0
    for: 2m
    labels:
      severity: critical
    annotations:
      summary: The OPC UA bridge of {{ $labels.site }} is not ready
      action: Open its /readyz, which gives the reason. A server keeps only a few minutes of changes.
  - alert: BridgeLacksNodes
    expr: streamproc_bridge_missing_nodes + streamproc_bridge_slow_nodes > 0 and streamproc_bridge_connected == 1
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: Some nodes of {{ $labels.server }} are missing or slow
      action: The log of the bridge names each node, and the mend.
