"""What lidars measure: probes, beams, cones, and the wind ahead of a nacelle."""
