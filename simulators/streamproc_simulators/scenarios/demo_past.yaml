# The demo's turbines in the hours before it: a stop, a curtailment, a turbine that becomes weak, and one that always was.
site: demo
duration: 7h
wind: {speed: 8.5, direction: 246, height: 80, shear_exponent: 0.15}
turbulence: {intensity: 0.08, length_scale: 43, gamma: 3}
turbine_types:
  a90: {rotor_diameter: 90, hub_height: 80, rated_power: 2000}
assets:
  T01: &turbine {kind: turbine, type: a90, x: 0, y: 0, noise: 0.05}
  T02: {<<: *turbine, x: 450, y: 0}
  T03: {<<: *turbine, x: 900, y: 0}
  T04: {<<: *turbine, x: 0, y: 400}
  T05: {<<: *turbine, x: 450, y: 400}
  T06: {<<: *turbine, x: 900, y: 400}
timeline:
  - {at: 0s, over: 1h, wind_direction: 250}
  - {at: 1h, over: 2h, wind_speed: 7.5}
  - {at: 3h, over: 2h, wind_speed: 9}
  - {at: 6h, over: 1h, wind_speed: 8, wind_direction: 252}
  - {at: 0s, asset: T04, power_loss: 0.3}
  - {at: 130min, until: 215min, asset: T02, stop: true}
  - {at: 4h, until: 330min, asset: T01, power_limit: 600}
  - {at: 4h, asset: T03, power_loss: 0.25}
