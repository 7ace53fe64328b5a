global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: streamproc
    static_configs:
      - targets: ["streamproc:9470"]
