"""The wind that a rotor is about to feel, from what a nacelle lidar sees on its way.

Places along the wind are in metres of air: how much free wind must pass until that air reaches the rotor.
"""
