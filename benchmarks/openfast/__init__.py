"""IEA Wind Task 52's test of lidar-assisted control, with `preview` in the loop."""
