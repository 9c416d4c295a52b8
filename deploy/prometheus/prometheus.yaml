global:
  scrape_interval: 15s
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: sigstream
    dns_sd_configs:
      - names: [detector, learner]
        type: A
        port: 9464
