# After an hour the lidar's probe grows by half. Its clock is 2 s ahead of the sonic's.
site: lost_focus
duration: 150min
wind: {speed: 8, direction: 270, height: 80}
turbulence: {epsilon: 0.01, length_scale: 60}
assets:
  S1: {kind: sonic, rate: 32, path_length: 0.12, noise: 0.01}
  L1: {kind: lidar, mode: stare, rate: 10, azimuth: 270, range: 67.5, probe: {type: cw, length: 11.2},
       noise: 0.05, clock_offset: 2, wind_from: S1, reference: S1}
timeline:
  - {at: 1h, asset: L1, probe_length: 17}
