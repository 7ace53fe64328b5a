# One site with its broker, Prometheus, Alertmanager and Grafana. There is no default password: put
# MQTT_PASSWORD, LOGGER_PASSWORD, CONTROLLER_PASSWORD and GRAFANA_PASSWORD into a file .env here,
# name a receiver in alertmanager/alertmanager.yml, then `docker compose up -d`.
# With `opcua` in site.yaml, add `--profile opcua`.
name: streamproc

x-locked-down: &locked-down
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]

services:
  mosquitto:
    <<: *locked-down
    image: eclipse-mosquitto:2.0
    command: ["sh", "/mosquitto/config/start.sh"]
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?choose a password for streamproc}
      LOGGER_PASSWORD: ${LOGGER_PASSWORD:?choose a password for the loggers}
      CONTROLLER_PASSWORD: ${CONTROLLER_PASSWORD:?choose a password for readers of results}
    # Set MQTT_ADDRESS to the server's address on the farm's network to let loggers in.
    ports: ["${MQTT_ADDRESS:-127.0.0.1}:1883:1883"]
    volumes: ["./mosquitto:/mosquitto/config:ro", "mosquitto:/mosquitto/data"]

  streamproc: &streamproc
    <<: *locked-down
    build: {context: .., dockerfile: deploy/Dockerfile}
    environment:
      MQTT_USER: streamproc
      MQTT_PASSWORD: ${MQTT_PASSWORD:?choose a password for streamproc}
    depends_on: [mosquitto]
    ports: ["127.0.0.1:9470:9470"]
    read_only: true
    cap_drop: [ALL]
    tmpfs: [/tmp]
    stop_grace_period: 40s
    volumes: ["./site.yaml:/etc/streamproc/site.yaml:ro", "state:/var/lib/streamproc"]

  bridge:
    <<: *streamproc
    profiles: [opcua]
    command: [bridge, opcua, /etc/streamproc/site.yaml, --listen, "0.0.0.0:9470"]
    environment:  # it publishes samples, so it logs in as a logger
      MQTT_USER: logger
      MQTT_PASSWORD: ${LOGGER_PASSWORD:?choose a password for the loggers}
    ports: ["127.0.0.1:9471:9470"]

  alertmanager:
    <<: *locked-down
    image: prom/alertmanager:v0.28.1
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./alertmanager:/etc/alertmanager:ro", "alertmanager:/alertmanager"]

  prometheus:
    <<: *locked-down
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    <<: *locked-down
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password for Grafana's admin}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes: {mosquitto: {}, state: {}, prometheus: {}, alertmanager: {}, grafana: {}}
