apiVersion: 1

providers:
  - name: xm-gateway
    folder: XM gateway
    type: file
    options:
      path: /var/lib/grafana/dashboards # where deploy/grafana/dashboards is copied or mounted
