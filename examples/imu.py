"""Attitude from a gyroscope, an accelerometer and a compass, in east, north and up. See docs/navigation.md.

    gicodegen smooth examples/imu.py trial.parquet --time t -o attitude.csv

The columns are gyr_x, gyr_y, gyr_z in rad/s, acc_x, ... in m/s², mag_x, ... in µT, and t in seconds.
"""

import sympy as sp

from gicodegen import Model
from gicodegen.rotations import rotate, turn


def vector(name, axes="xyz"):
    return sp.Matrix([sp.Symbol(f"{name}_{axis}") for axis in axes])


def turned(v, angle):
    """A vector that stands still in the world, as the body sees it after a turn."""
    return rotate(turn(sp.Quaternion(1, 0, 0, 0), -angle), v)


def scaled(noise, v):
    """From four noises, one in three dimensions whose deviation grows with the length of v."""
    return sp.Matrix((sp.Quaternion(*noise) * sp.Quaternion(0, *v)).args[1:])


# The states. All vectors are in the body's axes.
q, bias, last_rate = sp.Quaternion(*vector("q", "wxyz")), vector("bias"), vector("last_rate")
velocity, push = vector("velocity"), vector("push")  # of the body, and its acceleration
stray, iron = vector("stray"), vector("iron")  # what the room, and a magnet on the body, add to the field
gyr, dt = vector("gyr"), sp.Symbol("dt")
swell, travel, knock = vector("swell", "wxyz"), vector("travel", "wxyz"), vector("knock")

params = {}


def param(name, value):
    params[symbol := sp.Symbol(name, positive=value > 0 or None)] = value
    return symbol


# The place, and the calibration of this one sensor. Its gyroscope rounds towards zero.
gravity, field = [0, 0, param("gravity", 9.81)], [0, param("north", 15.7), param("up", -41.5)]
gyr_lag, acc_lag, mag_lag = param("gyr_lag", 0.0024), param("acc_lag", 0.004), param("mag_lag", 0.0157)
gyr_gain = sp.eye(3) + sp.Matrix([[1, 0, -0.5], [-0.7, 1, -0.2], [-1, 3.3, 1]]) / 1000
mag_gain = sp.eye(3) + sp.Matrix([[0.7, 0.4, -0.4], [2.6, 0, 0.5], [0, -1, -0.6]]) / 100
mag_offset = sp.Matrix([-0.35, 0.3, 0.08])
rate = gyr_gain * gyr.applyfunc(lambda reading: reading + 5.5e-4 * sp.tanh(3000 * reading))

# The turn of one step, brought forward by the gyroscope's lag. Turns about changing axes do not just add.
step = (rate - bias) * dt + (rate - last_rate) * gyr_lag
step -= last_rate.cross(rate) * (gyr_lag * (dt + gyr_lag) / 2 - dt**2 / 12)
spin = gyr.dot(gyr)
drift = (param("gyr_noise", 2e-4) ** 2 + param("gyr_error", 3e-4) ** 2 * spin) * dt

# At rest the gyroscope reads its own bias.
still = sp.exp(-((spin / param("still_rate", 0.025) ** 2) ** 2))
next_bias = bias + (rate - bias) * still * dt / param("settle", 8)

# The body is shaken about, but goes nowhere. So what the accelerometer reads is gravity on average.
next_velocity, next_push = turned(velocity + push * dt, rate * dt), -param("sway", 5) * velocity
shake = param("shake", 15)

# The stray field changes as the body travels, and the faster the stronger it is, which gives it heavy tails.
# One that stays strong while the body turns is probably a magnet that turns with it.
turning = spin / (spin + param("slow_rate", 0.3) ** 2)
fade = dt / param("stray_time", 0.8) * (param("idle", 0.25) + turning)
next_stray = turned(stray, rate * dt) * (1 - fade) + scaled(travel, velocity) + scaled(swell, stray)
next_iron = iron + knock * stray.dot(stray)
stray_size = param("stray_size", 0.3)
noises = dict.fromkeys(travel, param("slope", 3) ** 2 * dt)
noises |= dict.fromkeys(swell, param("tail", 0.33) * fade)
noises |= dict.fromkeys(knock, param("iron_rate", 2e-3) * turning * dt)

acc = turned(rotate(q.conjugate(), gravity) + push, -rate * acc_lag)
mag = mag_gain * turned(rotate(q.conjugate(), field) + stray, -rate * mag_lag) + iron + mag_offset
acc_variance = param("acc_noise", 0.07) ** 2
mag_variance = param("mag_noise", 0.9) ** 2 + param("jitter", 0.07) ** 2 * spin

# For each vector in turn: the variance of its noise in a step, and its deviation at the start.
Q = [drift, param("bias_walk", 2e-5) ** 2 * dt, 0, shake**2, 2 * stray_size**2 * fade, 0, 0]
start = [10, 0.01, 0.3, shake, stray_size, 0.1, 0]

model = Model(
    states=[q, *bias, *velocity, *push, *stray, *iron, *last_rate],
    rotations=[q],
    f=[turn(q, step), *next_bias, *next_velocity, *next_push, *next_stray, *next_iron, *rate],
    h=dict(zip(["acc_x", "acc_y", "acc_z", "mag_x", "mag_y", "mag_z"], [*acc, *mag], strict=True)),
    inputs=gyr,
    dt=dt,
    noises=noises,
    Q=[variance for variance in Q for _ in "xyz"],
    R=[acc_variance] * 3 + [mag_variance] * 3,
    m0=[1] + [0] * 21,
    P0=[deviation**2 for deviation in start for _ in "xyz"],
    params=params,
)
