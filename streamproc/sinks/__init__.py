"""Where results go: MQTT, Prometheus and files."""
