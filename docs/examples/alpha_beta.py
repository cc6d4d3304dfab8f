"""An alpha-beta tracker that sets its own gains.

It follows the channel and its slope. A steady-state Kalman filter's gain is 1 - R / S, with R the
noise variance and S the innovation's, so measuring S gives alpha with no model of the channel.
"""

from fadeloop.fixed import Estimates, Kernel


def step(k: Kernel) -> Estimates:
    rate = k.parameter("rate", 0.06, "How fast the innovation's power is followed.")
    damping = k.parameter("damping", 0.7, "The part of the slope that a step keeps.")

    tap, slope = k.state("tap", 0j), k.state("slope", 0j)
    power = k.state("variance", 1.0)

    predicted = k.signal("tap", tap + slope)
    innovation = k.signal("innovation", k.observation - predicted)
    change = k.signal("variance", innovation.power() - power)
    power = k.update(power, power + rate * change)

    at_least_noise = k.maximum("variance", power, k.noise_var)
    alpha = k.signal("loop_gain", 1 - k.noise_var * k.reciprocal("inverse", at_least_noise))
    # Benedict and Bordner's beta is alpha^2 / (2 - alpha), which this is near.
    beta = k.signal("loop_gain", alpha * k.signal("loop_gain", 0.75 * alpha))

    k.update(slope, damping * slope + beta * innovation)
    return Estimates(filtered=k.update(tap, predicted + alpha * innovation))
