global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: matchstream # the alerts select this name
    static_configs:
      - targets: ["matchstream:9464"]
