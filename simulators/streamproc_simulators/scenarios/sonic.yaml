# One sonic in steady, intermittent turbulence.
site: sonic
duration: 1h
wind: {speed: 8, direction: 250, height: 25}
turbulence: {epsilon: 0.02, length_scale: 40}
assets:
  S1: {kind: sonic, rate: 20, height: 25, path_length: 0.12, tilt: 2, noise: 0.01}
