# The demo joins after 30 minutes. Then the wind turns, a wake moves, and a turbine falls short.
site: demo
duration: 3650d
wind: {speed: 8, direction: 252, height: 80, shear_exponent: 0.15}
turbulence: {intensity: 0.08, length_scale: 43, gamma: 3}  # 43 m is σ_u over the shear at 80 m
turbine_types:
  a90: {rotor_diameter: 90, hub_height: 80, rated_power: 2000}
assets:
  T01: &turbine {kind: turbine, type: a90, x: 0, y: 0, noise: 0.05}
  T02: {<<: *turbine, x: 450, y: 0}
  T03: {<<: *turbine, x: 900, y: 0}
  T04: {<<: *turbine, x: 0, y: 400}
  T05: {<<: *turbine, x: 450, y: 400}
  T06: {<<: *turbine, x: 900, y: 400}
  M1: {kind: mast, heights: [40, 60, 80, 100], noise: 0.02}
  S1: {kind: sonic, rate: 20, height: 80, path_length: 0.12, noise: 0.01}
  L1: {kind: lidar, mode: stare, rate: 10, azimuth: 255, range: 67.5, probe: {type: cw, length: 11.2},
       noise: 0.03, wind_from: S1, reference: S1}
  N1: {kind: nacelle_lidar, turbine: T01, type: a90, range: [50, 80, 120], yaw_misalignment: 5}
timeline:
  - {at: 0s, asset: T03, power_loss: 0.25}  # since demo_past
  - {at: 1815s, over: 30s, wind_direction: 270}
  - {at: 1840s, asset: T04, power_loss: 0.3}
plugins:  # `demo` runs all that are installed; these are quicker than by default
  wind_stats: {}
  dissipation: {assets: [S1, L1]}
  wake: {window: 30s, every: 10s}
  power_curve: {window: 1min}
  length_scale: {}
  mann_fit: {every: 1min}
  intermittency: {every: 1min}
  lidar_transfer: {window: 30min, every: 1min}
