# A streamproc site. Check it with `streamproc check site.yaml`. Paths are relative to this file.
site: ridge

# Without this line the service starts its own broker on 127.0.0.1:1883, which keeps nothing on disk.
# mqtt: {url: "mqtts://broker.example:8883", username: streamproc, password: "${MQTT_PASSWORD}"}

http: {listen: "127.0.0.1:9470"}   # the live page, /metrics, /healthz and /readyz
state_dir: state                   # the journal, and what plugins have learned

lateness: 5s                       # how far out of order samples may arrive
idle_timeout: 60s                  # how long to wait for a silent asset

turbine_types:
  # Add `curve: a90.csv` (wind_speed, power in kW, thrust_coefficient) and `curve_ti: 0.10`.
  # Without a curve, power_curve learns one, and wake does not run.
  a90: {rotor_diameter: 90, hub_height: 80}

# Each asset publishes JSON to wind/<site>/<asset>/data, like {"time": 1767225600, "wind_speed": 7.5}.
assets:
  T01: {kind: turbine, type: a90, x: 0, y: 0, rate: 1}   # metres east and north; or latitude, longitude
  # T02: {kind: turbine, type: a90, x: 400, y: 0, period: 10min, stamp: end}   # delivers statistics
  M1: {kind: mast, heights: [60, 80, 100], rate: 1}      # wind_speed_60, wind_direction_60, …
  S1:
    kind: sonic
    height: 25
    rate: 20
    path_length: 0.12
    # azimuth: 90                    # where the u axis points
    # timezone: Europe/Copenhagen    # for times without a zone; by default UTC
    # columns: {u: Ux, v: Uy, w: Uz, temperature: {name: Ts, unit: K}}
  # L1: {kind: lidar, mode: stare, rate: 50, azimuth: 270, elevation: 0, range: 67.5,
  #      probe: {type: cw, length: 11.2}, wind_from: M1}

# Without this key, every plugin runs where it fits. `streamproc plugins` lists their settings.
# plugins:
#   wind_stats: {}
#   dissipation: {window: 10min, every: 10s, assets: [S1]}
