# Nine turbines. The wind turns along the rows; one turbine is curtailed, one stops and one falls short.
site: farm
duration: 3h
wind: {speed: 8, direction: 250, height: 80, shear_exponent: 0.15}
turbulence: {intensity: 0.09, length_scale: 120}
north_error: 3
turbine_types:
  a90: {rotor_diameter: 90, hub_height: 80, rated_power: 2000}
assets:
  T01: &turbine {kind: turbine, type: a90, x: 0, y: 0, noise: 0.05}
  T02: {<<: *turbine, x: 450, y: 0}
  T03: {<<: *turbine, x: 900, y: 0}
  T04: {<<: *turbine, x: 0, y: 400}
  T05: {<<: *turbine, x: 450, y: 400}
  T06: {<<: *turbine, x: 900, y: 400}
  T07: {<<: *turbine, x: 0, y: 800}
  T08: {<<: *turbine, x: 450, y: 800}
  T09: {<<: *turbine, x: 900, y: 800}
timeline:
  - {at: 30min, over: 20min, wind_direction: 270}
  - {at: 70min, until: 90min, asset: T04, power_limit: 400}
  - {at: 100min, until: 120min, asset: T01, stop: true}
  - {at: 1h, asset: T07, power_loss: 0.05}
  - {at: 130min, over: 30min, wind_speed: 11, wind_direction: 300}
