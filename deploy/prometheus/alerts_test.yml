# promtool test rules alerts_test.yml: each alert is quiet at first, and fires once its fault has lasted.
rule_files: [alerts.yml]
tests:
- interval: 1m
  input_series:
  - {series: 'streamproc_ready{instance="edge"}', values: 1x10 0x60}
  alert_rule_test:
  - eval_time: 9m
    alertname: StreamprocDown
    exp_alerts: []
  - eval_time: 60m
    alertname: StreamprocDown
    exp_alerts:
    - exp_labels: {instance: edge, severity: critical}
      exp_annotations: {summary: streamproc at edge is not ready, action: 'Open /readyz, which gives the reason,
          and read the log. The broker keeps the samples meanwhile.'}
- interval: 1m
  input_series:
  - {series: 'streamproc_asset_silent{asset="T01"}', values: 0x10 1x60}
  alert_rule_test:
  - eval_time: 9m
    alertname: AssetSilent
    exp_alerts: []
  - eval_time: 60m
    alertname: AssetSilent
    exp_alerts:
    - exp_labels: {asset: T01, severity: warning}
      exp_annotations: {summary: T01 sends nothing, action: 'Check its logger, its link, and that it publishes to
          the topic that `streamproc check` shows.'}
- interval: 1m
  input_series:
  - {series: 'streamproc_power_curve_alarm{asset="T01"}', values: 0x10 1x60}
  alert_rule_test:
  - eval_time: 9m
    alertname: TurbineUnderperforming
    exp_alerts: []
  - eval_time: 60m
    alertname: TurbineUnderperforming
    exp_alerts:
    - exp_labels: {asset: T01, severity: warning}
      exp_annotations: {summary: T01 has been short of its power curve for hours, action: 'Compare its anemometer
          with its neighbours'', then look for ice, dirt, a pitch offset or a yaw error.'}
- interval: 1m
  input_series:
  - {series: 'streamproc_result_flag{asset="L1", plugin="lidar_transfer", flag="probe_drift"}', values: _x10 1x60}
  alert_rule_test:
  - eval_time: 9m
    alertname: LidarOutOfFocus
    exp_alerts: []
  - eval_time: 60m
    alertname: LidarOutOfFocus
    exp_alerts:
    - exp_labels: {asset: L1, severity: warning}
      exp_annotations: {summary: The probe length of L1 is not the nominal one, action: 'Clean its window and check
          its focus, or correct `probe` in the site file. Its dissipation rate is off until then.'}
- interval: 1m
  input_series:
  - {series: 'streamproc_rejected_messages_total{asset="S1", reason="malformed"}', values: 0x10 0+60x60}
  alert_rule_test:
  - eval_time: 9m
    alertname: MessagesRejected
    exp_alerts: []
  - eval_time: 60m
    alertname: MessagesRejected
    exp_alerts:
    - exp_labels: {asset: S1, reason: malformed, severity: warning}
      exp_annotations: {summary: Messages are rejected as malformed, action: 'The log shows one a minute, with the
          mend. They are in the journal, and can be replayed once the site file is right.'}
- interval: 1m
  input_series:
  - {series: 'streamproc_late_samples_total{asset="S1"}', values: 0x10 0+60x60}
  - {series: 'streamproc_samples_total{asset="S1"}', values: 0+1200x70}
  alert_rule_test:
  - eval_time: 9m
    alertname: SamplesLate
    exp_alerts: []
  - eval_time: 60m
    alertname: SamplesLate
    exp_alerts:
    - exp_labels: {asset: S1, severity: warning}
      exp_annotations: {summary: Samples of S1 come after their windows have closed, action: 'Check its clock, or
          raise its `lateness`.'}
- interval: 1m
  input_series:
  - {series: 'streamproc_outbox_depth{site="ridge"}', values: 0x10 50000x60}
  alert_rule_test:
  - eval_time: 9m
    alertname: Backlog
    exp_alerts: []
  - eval_time: 60m
    alertname: Backlog
    exp_alerts:
    - exp_labels: {site: ridge, severity: warning}
      exp_annotations: {summary: Results of ridge are behind, action: 'With a deep queue, look for the plugin that
          takes the most time. With a deep outbox, check the broker and its access list. Else check the clocks.'}
- interval: 1m
  input_series:
  - {series: 'streamproc_plugin_errors_total{plugin="wake"}', values: 0x10 0+1x60}
  alert_rule_test:
  - eval_time: 9m
    alertname: PluginFailing
    exp_alerts: []
  - eval_time: 60m
    alertname: PluginFailing
    exp_alerts:
    - exp_labels: {plugin: wake, severity: warning}
      exp_annotations: {summary: The plugin wake fails or is set aside, action: 'The log has its traceback. Mend
          it, or take it out of the site file, and send SIGHUP.'}
- interval: 1m
  input_series:
  - {series: 'streamproc_event_open{asset="T01",kind="stopped"}', values: _x10 1x60}
  alert_rule_test:
  - eval_time: 9m
    alertname: TurbineStopped
    exp_alerts: []
  - eval_time: 60m
    alertname: TurbineStopped
    exp_alerts:
    - exp_labels: {asset: T01, kind: stopped, severity: critical}
      exp_annotations:
        summary: T01 stands in wind enough to run
        action: Look up its status in the turbine's own SCADA. The page shows since when, and the cost.
- interval: 1m
  input_series:
  - {series: 'streamproc_event_energy_lost_joules{asset="T01",kind="curtailed"}', values: 0+100000000x70}
  alert_rule_test:
  - eval_time: 9m
    alertname: CostlyEvent
    exp_alerts: []
  - eval_time: 60m
    alertname: CostlyEvent
    exp_alerts:
    - exp_labels: {asset: T01, kind: curtailed, severity: warning}
      exp_annotations:
        summary: T01 has lost over 1 MWh as curtailed
        action: Open the turbine on the page, which shows the event beside its power curve.
- interval: 1m
  input_series:
  - {series: 'streamproc_event_open{asset="M1",kind="sensor"}', values: _x10 1x60}
  alert_rule_test:
  - eval_time: 9m
    alertname: SensorFault
    exp_alerts: []
  - eval_time: 60m
    alertname: SensorFault
    exp_alerts:
    - exp_labels: {asset: M1, kind: sensor, severity: warning}
      exp_annotations:
        summary: M1 has a sensor fault of the kind sensor
        action: Read the event on the page. Results that rest on the sensor are flagged until it is mended.
- interval: 1m
  input_series:
  - {series: 'streamproc_asset_clock_fault{asset="T01",reason="behind"}', values: _x10 1x60}
  alert_rule_test:
  - eval_time: 9m
    alertname: ClockWrong
    exp_alerts: []
  - eval_time: 60m
    alertname: ClockWrong
    exp_alerts:
    - exp_labels: {asset: T01, reason: behind, severity: warning}
      exp_annotations:
        summary: The clock of T01 is behind
        action: Check its time source. If it has none, give it the clock of arrival in the site file.
- interval: 1m
  input_series:
  - {series: 'streamproc_asset_wrong_rate{asset="T01"}', values: 0x10 1x60}
  alert_rule_test:
  - eval_time: 9m
    alertname: WrongRate
    exp_alerts: []
  - eval_time: 60m
    alertname: WrongRate
    exp_alerts:
    - exp_labels: {asset: T01, severity: warning}
      exp_annotations:
        summary: T01 does not send at its rate
        action: The log gives the rate that is seen, and the setting to change.
- interval: 1m
  input_series:
  - {series: 'streamproc_history_failing{site="ridge"}', values: 0x10 1x60}
  alert_rule_test:
  - eval_time: 9m
    alertname: HistoryFailing
    exp_alerts: []
  - eval_time: 60m
    alertname: HistoryFailing
    exp_alerts:
    - exp_labels: {site: ridge, severity: warning}
      exp_annotations:
        summary: ridge is losing its history
        action: Free some space on the disk of the state_dir. The log gives the cause.
- interval: 5m
  input_series:
  - {series: 'streamproc_data_age_seconds{site="punctual", asset="T1"}', values: 605 905 605 905 605 905}
  - {series: 'streamproc_data_age_limit_seconds{site="punctual", asset="T1"}', values: 1200x5}
  - {series: 'streamproc_data_age_seconds{site="ridge", asset="T1"}', values: 7805 8105 7805 8105 7805 8105}
  - {series: 'streamproc_data_age_limit_seconds{site="ridge", asset="T1"}', values: 1200x5}
  - {series: 'streamproc_bridge_ready{site="ridge"}', values: 1 0x4}
  - {series: 'streamproc_bridge_connected{server="up"}', values: 1x5}
  - {series: 'streamproc_bridge_missing_nodes{server="up"}', values: 2x5}
  - {series: 'streamproc_bridge_slow_nodes{server="up"}', values: 0x5}
  promql_expr_test:
  - expr: count by (alertname, site) (ALERTS{alertstate="firing"})
    eval_time: 21m
    exp_samples:
    - {labels: '{alertname="Backlog", site="ridge"}', value: 1}
    - {labels: '{alertname="BridgeNotReady", site="ridge"}', value: 1}
    - {labels: '{alertname="BridgeLacksNodes"}', value: 1}
