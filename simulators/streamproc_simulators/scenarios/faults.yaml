# Every transport fault, and a calm. Apart from the gap and the false clock, none should change a result.
site: faults
duration: 2h
wind: {speed: 8, direction: 250, height: 25}
turbulence: {epsilon: 0.01, length_scale: 40}
assets:
  S1: {kind: sonic, rate: 10, height: 25, noise: 0.01, spikes: 0.0005, dropouts: 0.01}
  M1: {kind: mast, heights: [10, 25, 40], noise: 0.02}
faults: {duplicates: 0.02, reorder: 3s, garbage: 0.01}
timeline:
  - {at: 20min, until: 23min, asset: M1, gap: true}
  - {at: 30min, until: 40min, asset: S1, backlog: true}
  - {at: 50min, until: 52min, asset: M1, clock_jump: 86400}
  - {at: 90min, over: 5min, wind_speed: 0.2}
