"""The result folder, and the picture files that the commands write."""

from lightsweep.results.folder import check_result_folder
from lightsweep.results.opening import open_result
from lightsweep.results.saving import Saved, save_result

__all__ = ["Saved", "check_result_folder", "open_result", "save_result"]
