# The site file of the compose stack. Put in your own site and assets; `streamproc init -` shows more.
site: ridge
mqtt: {url: "mqtt://mosquitto:1883", username: "${MQTT_USER}", password: "${MQTT_PASSWORD}"}
http: {listen: "0.0.0.0:9470"}   # within the container; compose publishes it on loopback only
state_dir: /var/lib/streamproc
assets:
  T01: {kind: turbine, rate: 1}
  S1: {kind: sonic, rate: 20, height: 25, path_length: 0.12}
