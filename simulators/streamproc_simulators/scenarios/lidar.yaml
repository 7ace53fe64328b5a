# A CW lidar that stares upwind at a sonic, a pulsed one across the wind, and a cone.
site: lidar
duration: 1h
wind: {speed: 8, direction: 270, height: 80}
turbulence: {epsilon: 0.01, length_scale: 60}
assets:
  S1: {kind: sonic, rate: 20, path_length: 0.12, noise: 0.01}
  L1: {kind: lidar, mode: stare, rate: 50, azimuth: 270, range: 67.5, probe: {type: cw, length: 11.2},
       noise: 0.03, dropouts: 0.01, wind_from: S1, reference: S1}
  L2: {kind: lidar, mode: stare, rate: 4, azimuth: 210, range: [100, 200], probe: {type: pulsed, length: 12},
       noise: 0.05, wind_from: S1}
  L3: {kind: lidar, mode: vad, rate: 50, elevation: 60, range: 100, probe: {type: cw, length: 13.3}, noise: 0.03}
