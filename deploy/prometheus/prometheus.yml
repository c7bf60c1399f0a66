global:
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts and the dashboard look for this job name.
  - job_name: streamfilter
    scrape_interval: 5s
    static_configs:
      # The Compose service. Beside a systemd install, write 127.0.0.1:9750.
      - targets: ["streamfilter:9750"]
    # If the daemon has a token:
    # authorization:
    #   credentials_file: /etc/prometheus/streamfilter-token
