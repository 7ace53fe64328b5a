# Synthetic. Commit c1e7128 wrote the store, the archive and the results here: never write them anew.
site: t
state_dir: .
turbine_types:
  a: {rotor_diameter: 90, hub_height: 80, curve: curve.json}
  b: {rotor_diameter: 90, hub_height: 80, rated_power: 2000}
assets:
  T0: {kind: turbine, type: a, x: 0.0, y: 0.0, rate: 1}
  T1: {kind: turbine, type: b, x: 450.0, y: 0.0, rate: 1}
  M1:
    kind: mast
    rate: 1.0
    heights: [40.0, 80.0]
plugins:
  wind_stats: {window: 300, every: 60}
  length_scale: {window: 300, every: 60}
  power_curve: {window: 300, every: 60}
  wake: {window: 300, every: 60}
