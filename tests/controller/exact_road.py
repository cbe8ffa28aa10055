"""The linear plant solved by shifting cells along its characteristics. It shares nothing with the kernels."""

import numpy as np

from bridge.site.road import Road
from controller.laws.backstepping.linearisation import linearise


class ExactRoad:
    """Each wave has its own grid, on which it moves exactly one cell a step. `w` and `v` are the paper's."""

    def __init__(self, length, speed, down_steps, up_steps, tau, outlet, gamma=1.0):
        self.dt = length / speed / down_steps
        wave_speed = length / (up_steps * self.dt)
        pressure = (speed + wave_speed) / gamma
        free_speed = speed + pressure
        road = Road.model_construct(
            length=length,
            free_speed=free_speed,
            jam_density=0.15,
            gamma=gamma,
            relaxation_time=tau,
            outlet=outlet,
        )
        self.model = linearise(road, 0.15 * (pressure / free_speed) ** (1 / gamma))
        self.length, self.fade, self.tau = length, tau * speed, tau
        self.k0 = wave_speed / speed
        k = np.exp(-length / self.fade)
        self.reflection = k if outlet == "fixed-density" else -k / self.k0
        self.scale = 1 / (tau * gamma * pressure)
        self.xw = (np.arange(down_steps) + 0.5) * length / down_steps
        self.xv = (np.arange(up_steps) + 0.5) * length / up_steps
        self.w, self.v = np.zeros(down_steps), np.zeros(up_steps)

    def _feed(self):
        """Half a step of the source c(x) w, with w integrated over each cell of v's grid."""
        total = np.append(0.0, np.cumsum(self.w * np.exp(-self.xw / self.fade))) / len(self.w)
        on_v_grid = np.interp(np.linspace(0, 1, len(self.v) + 1), np.linspace(0, 1, len(total)), total)
        self.v = self.v - np.diff(on_v_grid) * len(self.v) / self.tau * self.dt / 2

    def step(self, control):
        self._feed()
        self.w, self.v = (
            np.append(-self.k0 * self.v[0], self.w[:-1]),
            np.append(self.v[1:], self.reflection * self.w[-1] + control),
        )
        self._feed()

    def undelayed_law(self, cancel=0.0):
        """The closed-form kernels, less the reflection of the w that is about to leave."""
        feedback = (
            self.scale * self.length * (np.mean(self.w * np.exp(-self.xw / self.fade)) - np.mean(self.v))
        )
        return feedback - cancel * self.reflection * self.w[-1]
