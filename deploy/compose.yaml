# The whole stack, with its ports open to this machine only:
#   GRAFANA_PASSWORD=... docker compose -f deploy/compose.yaml up --build
name: streamfilter

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-build: &build
  context: ..
  dockerfile: deploy/Dockerfile

services:
  streamfilter:
    <<: *service
    build: *build
    depends_on: [mosquitto]
    environment:
      STREAMFILTER_BROKER: mosquitto:1883
    ports: ["127.0.0.1:9750:9750"]
    volumes:
      # The folder, since an editor replaces the file, and a reload would still see a mounted file's old text.
      - ./:/etc/streamfilter:ro
      - state:/var/lib/streamfilter
      - kernel:/var/cache/streamfilter
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    init: true
    stop_grace_period: 40s  # time to flush the sinks and save

  # Four simulated symbols, SIM-*, so that there is something to see. Delete it once you have a feed.
  simulated-feed:
    <<: *service
    build: *build
    depends_on: [mosquitto]
    entrypoint: [python, -m, streamfilter.demo.publisher]
    command: ["mqtt://mosquitto:1883/ticks/{symbol}"]
    healthcheck:
      disable: true  # the image's check is for the daemon
    read_only: true
    cap_drop: [ALL]
    init: true

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto/container.conf:/mosquitto/config/mosquitto.conf:ro
      - ./mosquitto/streamfilter.conf:/mosquitto/config/conf.d/streamfilter.conf:ro
      - mosquitto:/mosquitto/data

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus

  grafana:
    <<: *service
    image: grafana/grafana:12.1.0
    depends_on: [prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password for the Grafana user admin}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/streamfilter.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/streamfilter.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/streamfilter.yml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/streamfilter.json:ro
      - grafana:/var/lib/grafana

volumes:
  state:
  kernel:
  mosquitto:
  prometheus:
  grafana:
