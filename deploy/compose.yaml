# A gateway with a broker, Prometheus and Grafana, each listening on loopback. See docs/guides/install.md.
name: xm-gateway

# The host's network: a unit may answer TFTP from a new port, which a container's NAT would drop.
x-service: &service
  network_mode: host
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]

services:
  gateway:
    <<: *service
    build:
      context: ..
      dockerfile: deploy/Containerfile
    environment:
      XMGW_MQTT__URL: mqtt://127.0.0.1:1883
    volumes: ["gateway:/var/lib/xm-gateway"]
    read_only: true
    tmpfs: ["/tmp"]
    cap_drop: ["ALL"]
    ulimits:
      nofile: 65536
    stop_grace_period: 20m # deployments under way first reach a safe point
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:8470/readyz')"]
      interval: 30s
      timeout: 10s
      start_period: 60s
    depends_on: ["mosquitto"]

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    volumes: ["./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro", "mosquitto:/mosquitto/data"]

  prometheus:
    <<: *service
    image: prom/prometheus:v2.53.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=127.0.0.1:9090
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    <<: *service
    image: grafana/grafana:11.1.0
    environment:
      PROMETHEUS_URL: http://127.0.0.1:9090
      GF_SERVER_HTTP_ADDR: 127.0.0.1
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?put GRAFANA_PASSWORD=... into deploy/.env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/var/lib/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  gateway:
  mosquitto:
  prometheus:
  grafana:
