global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [alerts.yml]
alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]
scrape_configs:
  - job_name: streamproc
    static_configs:
      - targets: ["streamproc:9470"]  # with the profile opcua, add "bridge:9470"
