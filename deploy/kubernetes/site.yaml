site: ridge
mqtt: {url: "mqtts://broker.example:8883", username: streamproc, password: "${MQTT_PASSWORD}"}
http: {listen: "0.0.0.0:9470"}   # open to the cluster; add a token if that is too wide
state_dir: /var/lib/streamproc/state
assets:
  T01: {kind: turbine, rate: 1}
