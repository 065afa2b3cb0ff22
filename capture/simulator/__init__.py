"""A simulated camera that knows the truth. It shares no code with the estimators."""

from lightsweep.capture.simulator.bench import Bench
from lightsweep.capture.simulator.camera import SimulatedCamera, open_simulator
from lightsweep.capture.simulator.setup import Setup
from lightsweep.capture.simulator.simulation import Simulation

__all__ = ["Bench", "Setup", "SimulatedCamera", "Simulation", "open_simulator"]
