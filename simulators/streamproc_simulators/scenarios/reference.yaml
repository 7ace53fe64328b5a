# The reference site: 100 turbines, 20 sonics, 10 staring lidars and 2 masts.
site: reference
duration: 1h
wind: {speed: 8, direction: 265, height: 80, shear_exponent: 0.15}
turbulence: {intensity: 0.1, length_scale: 100}
north_error: 3
turbine_types:
  a90: {rotor_diameter: 90, hub_height: 80, rated_power: 2000}
assets:
  T001: &turbine {kind: turbine, type: a90, x: 0, y: 0, noise: 0.05}
  T002: {<<: *turbine, x: 540, y: 0}
  T003: {<<: *turbine, x: 1080, y: 0}
  T004: {<<: *turbine, x: 1620, y: 0}
  T005: {<<: *turbine, x: 2160, y: 0}
  T006: {<<: *turbine, x: 2700, y: 0}
  T007: {<<: *turbine, x: 3240, y: 0}
  T008: {<<: *turbine, x: 3780, y: 0}
  T009: {<<: *turbine, x: 4320, y: 0}
  T010: {<<: *turbine, x: 4860, y: 0}
  T011: {<<: *turbine, x: 0, y: 450}
  T012: {<<: *turbine, x: 540, y: 450}
  T013: {<<: *turbine, x: 1080, y: 450}
  T014: {<<: *turbine, x: 1620, y: 450}
  T015: {<<: *turbine, x: 2160, y: 450}
  T016: {<<: *turbine, x: 2700, y: 450}
  T017: {<<: *turbine, x: 3240, y: 450}
  T018: {<<: *turbine, x: 3780, y: 450}
  T019: {<<: *turbine, x: 4320, y: 450}
  T020: {<<: *turbine, x: 4860, y: 450}
  T021: {<<: *turbine, x: 0, y: 900}
  T022: {<<: *turbine, x: 540, y: 900}
  T023: {<<: *turbine, x: 1080, y: 900}
  T024: {<<: *turbine, x: 1620, y: 900}
  T025: {<<: *turbine, x: 2160, y: 900}
  T026: {<<: *turbine, x: 2700, y: 900}
  T027: {<<: *turbine, x: 3240, y: 900}
  T028: {<<: *turbine, x: 3780, y: 900}
  T029: {<<: *turbine, x: 4320, y: 900}
  T030: {<<: *turbine, x: 4860, y: 900}
  T031: {<<: *turbine, x: 0, y: 1350}
  T032: {<<: *turbine, x: 540, y: 1350}
  T033: {<<: *turbine, x: 1080, y: 1350}
  T034: {<<: *turbine, x: 1620, y: 1350}
  T035: {<<: *turbine, x: 2160, y: 1350}
  T036: {<<: *turbine, x: 2700, y: 1350}
  T037: {<<: *turbine, x: 3240, y: 1350}
  T038: {<<: *turbine, x: 3780, y: 1350}
  T039: {<<: *turbine, x: 4320, y: 1350}
  T040: {<<: *turbine, x: 4860, y: 1350}
  T041: {<<: *turbine, x: 0, y: 1800}
  T042: {<<: *turbine, x: 540, y: 1800}
  T043: {<<: *turbine, x: 1080, y: 1800}
  T044: {<<: *turbine, x: 1620, y: 1800}
  T045: {<<: *turbine, x: 2160, y: 1800}
  T046: {<<: *turbine, x: 2700, y: 1800}
  T047: {<<: *turbine, x: 3240, y: 1800}
  T048: {<<: *turbine, x: 3780, y: 1800}
  T049: {<<: *turbine, x: 4320, y: 1800}
  T050: {<<: *turbine, x: 4860, y: 1800}
  T051: {<<: *turbine, x: 0, y: 2250}
  T052: {<<: *turbine, x: 540, y: 2250}
  T053: {<<: *turbine, x: 1080, y: 2250}
  T054: {<<: *turbine, x: 1620, y: 2250}
  T055: {<<: *turbine, x: 2160, y: 2250}
  T056: {<<: *turbine, x: 2700, y: 2250}
  T057: {<<: *turbine, x: 3240, y: 2250}
  T058: {<<: *turbine, x: 3780, y: 2250}
  T059: {<<: *turbine, x: 4320, y: 2250}
  T060: {<<: *turbine, x: 4860, y: 2250}
  T061: {<<: *turbine, x: 0, y: 2700}
  T062: {<<: *turbine, x: 540, y: 2700}
  T063: {<<: *turbine, x: 1080, y: 2700}
  T064: {<<: *turbine, x: 1620, y: 2700}
  T065: {<<: *turbine, x: 2160, y: 2700}
  T066: {<<: *turbine, x: 2700, y: 2700}
  T067: {<<: *turbine, x: 3240, y: 2700}
  T068: {<<: *turbine, x: 3780, y: 2700}
  T069: {<<: *turbine, x: 4320, y: 2700}
  T070: {<<: *turbine, x: 4860, y: 2700}
  T071: {<<: *turbine, x: 0, y: 3150}
  T072: {<<: *turbine, x: 540, y: 3150}
  T073: {<<: *turbine, x: 1080, y: 3150}
  T074: {<<: *turbine, x: 1620, y: 3150}
  T075: {<<: *turbine, x: 2160, y: 3150}
  T076: {<<: *turbine, x: 2700, y: 3150}
  T077: {<<: *turbine, x: 3240, y: 3150}
  T078: {<<: *turbine, x: 3780, y: 3150}
  T079: {<<: *turbine, x: 4320, y: 3150}
  T080: {<<: *turbine, x: 4860, y: 3150}
  T081: {<<: *turbine, x: 0, y: 3600}
  T082: {<<: *turbine, x: 540, y: 3600}
  T083: {<<: *turbine, x: 1080, y: 3600}
  T084: {<<: *turbine, x: 1620, y: 3600}
  T085: {<<: *turbine, x: 2160, y: 3600}
  T086: {<<: *turbine, x: 2700, y: 3600}
  T087: {<<: *turbine, x: 3240, y: 3600}
  T088: {<<: *turbine, x: 3780, y: 3600}
  T089: {<<: *turbine, x: 4320, y: 3600}
  T090: {<<: *turbine, x: 4860, y: 3600}
  T091: {<<: *turbine, x: 0, y: 4050}
  T092: {<<: *turbine, x: 540, y: 4050}
  T093: {<<: *turbine, x: 1080, y: 4050}
  T094: {<<: *turbine, x: 1620, y: 4050}
  T095: {<<: *turbine, x: 2160, y: 4050}
  T096: {<<: *turbine, x: 2700, y: 4050}
  T097: {<<: *turbine, x: 3240, y: 4050}
  T098: {<<: *turbine, x: 3780, y: 4050}
  T099: {<<: *turbine, x: 4320, y: 4050}
  T100: {<<: *turbine, x: 4860, y: 4050}
  M1: &mast {kind: mast, heights: [60, 80, 100], noise: 0.02}
  M2: *mast
  S01: &sonic {kind: sonic, rate: 20, height: 80, path_length: 0.12, noise: 0.01}
  S02: *sonic
  S03: *sonic
  S04: *sonic
  S05: *sonic
  S06: *sonic
  S07: *sonic
  S08: *sonic
  S09: *sonic
  S10: *sonic
  S11: *sonic
  S12: *sonic
  S13: *sonic
  S14: *sonic
  S15: *sonic
  S16: *sonic
  S17: *sonic
  S18: *sonic
  S19: *sonic
  S20: *sonic
  L01: &lidar {kind: lidar, mode: stare, rate: 50, azimuth: 270, range: 67.5, probe: {type: cw, length: 11.2},
               noise: 0.03, wind_from: M1}
  L02: *lidar
  L03: *lidar
  L04: *lidar
  L05: *lidar
  L06: *lidar
  L07: *lidar
  L08: *lidar
  L09: *lidar
  L10: *lidar
