from hypothesis import settings

from lightsweep.processing.runtime.memory import keep_freed_memory

settings.register_profile("seeded", deadline=None, derandomize=True, database=None)
settings.load_profile("seeded")
keep_freed_memory()  # as the command does: or each frame's memory is faulted in again
