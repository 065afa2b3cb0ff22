"""A simulated camera that knows the truth. It shares no code with the estimators."""

from capture.simulator.bench import Bench
from capture.simulator.camera import SimulatedCamera, open_simulator
from capture.simulator.setup import Setup
from capture.simulator.simulation import Simulation

__all__ = ["Bench", "Setup", "SimulatedCamera", "Simulation", "open_simulator"]
