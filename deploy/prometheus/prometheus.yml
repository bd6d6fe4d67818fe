# Scrapes one gateway on the same machine. Relative paths start at this file.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: xm-gateway # alerts.yml looks for this name
    authorization:
      credentials_file: xmgw.token # a viewer token for the whole fleet
    # For a gateway that serves TLS:
    # scheme: https
    # tls_config:
    #   ca_file: plant-ca.pem
    static_configs:
      - targets: ["127.0.0.1:8470"] # list standbys and the gateways of other sites too
