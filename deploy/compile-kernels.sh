#!/bin/sh
# Fills Numba's cache for every built-in plugin and kind of asset, so that the first start is quick.
set -eu
scratch=$(mktemp -d)
for scenario in demo lidar mast; do
  streamproc simulate "$scenario" --duration 1s --out "$scratch/$scenario"
  streamproc check --compile "$scratch/$scenario/site.yaml" >/dev/null
done
rm -r "$scratch"
