# Cups at uneven heights and a sonic, in sheared turbulence. One cup ices, and a vane sticks.
site: mast
duration: 3h
wind: {speed: 9, direction: 240, height: 80, shear_exponent: 0.2, veer: 5}
turbulence: {intensity: 0.12, length_scale: 33.6, gamma: 3.9}
assets:
  M1: {kind: mast, heights: [40, 60, 80, 116], noise: 0.02}
  S1: {kind: sonic, rate: 20, height: 80, path_length: 0.12, noise: 0.01}
timeline:
  - {at: 2h, over: 10min, asset: M1, iced: wind_speed_116}
  - {at: 150min, asset: M1, stuck: wind_direction_40}
