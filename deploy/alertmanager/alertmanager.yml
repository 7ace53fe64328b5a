# Alerts of one kind and site go out together, so a stop of the whole farm is one message.
route:
  receiver: operator
  group_by: [site, alertname]
  group_wait: 30s
  repeat_interval: 12h
receivers:
  - name: operator
    # Put in your own receiver. Alertmanager also has email_configs, msteams_configs and others.
    webhook_configs: [{url: "http://receiver.example/alerts"}]
inhibit_rules:
  # While the service is not ready, its assets only seem to be silent.
  - source_matchers: [alertname = StreamprocDown]
    target_matchers: [alertname =~ AssetSilent|Backlog]
    equal: [instance]
