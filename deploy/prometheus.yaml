global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [alerts.yaml]
scrape_configs:
  # The alerts and the dashboard select this job's name.
  - job_name: plantfit
    dns_sd_configs:
      - { names: [plantfit], type: A, port: 9464, refresh_interval: 15s }
