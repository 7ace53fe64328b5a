# Add this job to the cluster's Prometheus, with ../prometheus/alerts.yml. The alerts need its name, which
# scraping by annotations does not give. Leave these pods out of any such job, or they are counted twice.
scrape_configs:
  - job_name: streamproc
    kubernetes_sd_configs:
      - role: pod
        selectors: [{role: pod, label: app.kubernetes.io/name=streamproc}]
    relabel_configs:
      - {source_labels: [__meta_kubernetes_pod_container_port_name], regex: http, action: keep}
      - {source_labels: [__meta_kubernetes_pod_name], target_label: instance}
